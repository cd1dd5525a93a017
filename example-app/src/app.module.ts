import { Logger, Module, ValidationPipe, type MiddlewareConsumer, type NestModule } from '@nestjs/common';
import { APP_PIPE } from '@nestjs/core';
import { AdvisorModule, AuditSink, CallLogger } from 'nestjs-advisor';
import { CacheAdviceModule } from 'nestjs-advisor/cache';
import { InspectorModule } from 'nestjs-advisor/inspector';
import { PrometheusAdviceModule } from 'nestjs-advisor/prometheus';
import { ResilienceAdviceModule } from 'nestjs-advisor/resilience';
import { Account } from './accounts/account.js';
import { AccountStore } from './accounts/account.store.js';
import { AccountsController } from './accounts/accounts.controller.js';
import { Bank } from './accounts/bank.service.js';
import { MailStatement } from './accounts/mail-statement.js';
import { Mailer } from './accounts/mailer.js';
import { OwnerCheck } from './accounts/owner-only.js';
import { Database } from './database/database.js';
import { InTransaction } from './database/transactional.js';
import { AuditTrail } from './monitoring/audit-trail.js';
import { CountMoney } from './monitoring/count-money.js';
import { MonitoringController } from './monitoring/monitoring.controller.js';
import { Turnover } from './monitoring/turnover.js';
import { FlakyFeed } from './rates/flaky-feed.js';
import { RatesClient } from './rates/rates.client.js';
import { RatesController } from './rates/rates.controller.js';
import { currentUser, identifyUser } from './users/current-user.js';

/** A deposit's origin is free text, in which customers name their bank account. */
const IBAN = /\b[A-Z]{2}\d{2}[A-Z\d]{11,30}\b/;

@Module({
  imports: [
    AdvisorModule.forRoot({
      transactions: [{ provider: Database, method: 'transaction', nested: 'join' }],
      classes: [Account],
      pointcuts: [{ advice: CallLogger, classes: [Account], options: { cleanStack: true } }],
      loggable: {
        redactPatterns: [IBAN],
        failureLevel: 'warn',
        formatters: [[Account, ({ id, balance }: Account) => ({ id, balance })]],
      },
      auditable: { actor: currentUser, redactPatterns: [IBAN] },
    }),
    PrometheusAdviceModule.forRoot(),
    CacheAdviceModule.forRoot(),
    ResilienceAdviceModule.forRoot(),
    InspectorModule.forRoot(),
  ],
  controllers: [AccountsController, MonitoringController, RatesController],
  providers: [
    { provide: APP_PIPE, useFactory: () => new ValidationPipe({ transform: true, whitelist: true }) },
    { provide: AuditSink, useExisting: AuditTrail },
    ...[Logger, Database, AuditTrail, Turnover, AccountStore, Bank, Mailer, FlakyFeed, RatesClient],
    ...[InTransaction, OwnerCheck, CountMoney, MailStatement],
  ],
})
export class AppModule implements NestModule {
  configure(consumer: MiddlewareConsumer): void {
    consumer.apply(identifyUser).forRoutes(AccountsController);
  }
}
