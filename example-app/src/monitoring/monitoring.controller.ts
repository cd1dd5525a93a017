import { Controller, Get, Header } from '@nestjs/common';
import type { AuditRecord } from 'nestjs-advisor';
import { register } from 'prom-client';
import { AuditTrail } from './audit-trail.js';
import { Turnover } from './turnover.js';

@Controller()
export class MonitoringController {
  constructor(
    private readonly turnover: Turnover,
    private readonly trail: AuditTrail,
  ) {}

  @Get('turnover')
  totals(): Record<string, number> {
    return this.turnover.totals;
  }

  @Get('audit')
  audit(): Promise<AuditRecord[]> {
    return this.trail.latest();
  }

  @Get('metrics')
  @Header('content-type', register.contentType)
  metrics(): Promise<string> {
    return register.metrics();
  }
}
