import 'reflect-metadata';
import { Module } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';

/** The lines that Loggable wrote at the start of a call. */
export const logged = [];

const keep = (line) => void (String(line).startsWith('Called') && logged.push(line));
const logger = { log: keep, warn: console.warn, error: console.error };

export function moduleOf(metadata) {
  @Module(metadata)
  class AppModule {}
  return AppModule;
}

export function report(result) {
  console.log(`REPORT ${JSON.stringify(result)}`);
}

/** Boots the app, uses it and closes it. Reports what `use` gave, or why the app did not boot. */
export async function bootAndReport(root, use = async (_app) => ({}), options = {}) {
  let app;
  try {
    app = await NestFactory.create(root, {
      logger,
      abortOnError: false,
      forceCloseConnections: true,
      ...options,
    });
    await app.listen(0, '127.0.0.1');
  } catch (error) {
    return report({ bootError: String(error) });
  }
  const result = await use(app);
  await app.close();
  report(result);
}

export async function get(app, path) {
  return (await fetch(`${await app.getUrl()}${path}`)).text();
}
