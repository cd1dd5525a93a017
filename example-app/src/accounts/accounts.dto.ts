import { Type } from 'class-transformer';
import { IsInt, IsString, Length, Matches, Max, Min } from 'class-validator';

export class AccountParams {
  @Type(() => Number) @IsInt() @Min(1) @Max(1e9) id!: number;
}

export class OpenDto {
  @IsString() @Matches(/^\P{C}{1,80}$/u) owner!: string;
}

export class AmountDto {
  @IsInt() @Min(1) @Max(1e9) amount!: number;
}

export class DepositDto extends AmountDto {
  @IsString() @Length(1, 80) origin!: string;
}

export class TransferDto extends AmountDto {
  @IsInt() @Min(1) @Max(1e9) to!: number;
}
