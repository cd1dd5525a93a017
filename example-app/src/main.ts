import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import { InspectorModule } from 'nestjs-advisor/inspector';
import { randomBytes } from 'node:crypto';
import { AppModule } from './app.module.js';

const password = randomBytes(12).toString('hex');

@Module({
  imports: [AppModule, InspectorModule.forRoot({ path: 'inspector', password, allowControl: true })],
})
class InspectedBank {}

const app = await NestFactory.create(InspectedBank);
await app.enableShutdownHooks().listen(process.env.PORT ?? 3000, '127.0.0.1');
const url = await app.getUrl();
console.log(`
  The bank     ${url}
  Inspector    ${url}/inspector
  Password     ${password} (with any user name)

  For some traffic and an outage, run this in another terminal: npm run traffic -- ${url}
`);
