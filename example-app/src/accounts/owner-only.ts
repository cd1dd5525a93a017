import { ForbiddenException, Injectable } from '@nestjs/common';
import { createAdvisor, type Advice, type Call } from 'nestjs-advisor';
import { currentUser } from '../users/current-user.js';
import { AccountStore } from './account.store.js';

@Injectable()
export class OwnerCheck implements Advice {
  static readonly required = true;

  constructor(private readonly accounts: AccountStore) {}

  async before(call: Call): Promise<void> {
    const account = await this.accounts.load(call.args[0] as number);
    if (account.owner !== currentUser()) throw new ForbiddenException('This is not your account');
  }
}

/** Lets only its owner act on the account whose id is the first argument. */
export const OwnerOnly = createAdvisor(OwnerCheck);
