import { Writable } from 'node:stream';
import { jest } from '@jest/globals';
import { ConsoleLogger } from '@nestjs/common';
import { WINSTON_MODULE_NEST_PROVIDER, WinstonModule } from 'nest-winston';
import { Logger, LoggerModule } from 'nestjs-pino';
import { format, transports } from 'winston';
import { afterTest } from './app';

/** A real logger that writes JSON, with `debug` and `verbose` off. */
export interface RealLogger {
  imports: any[];
  /** Provides the `LoggerService`. */
  token: any;
  /** What it has written, parsed. */
  entries: any[];
}

const parsingInto = (entries) =>
  new Writable({
    write(line, _encoding, done) {
      entries.push(JSON.parse(String(line)));
      done();
    },
  });

// nestjs-pino keeps its first destination for the whole process.
const pinoEntries: any[] = [];
const pinoStream = parsingInto(pinoEntries);

export function startPino(): RealLogger {
  pinoEntries.length = 0;
  const options = { level: 'info', formatters: { level: (level) => ({ level }) } };
  return {
    imports: [LoggerModule.forRoot({ pinoHttp: [options, pinoStream] })],
    token: Logger,
    entries: pinoEntries,
  };
}

export function startWinston({ splat = false } = {}): RealLogger {
  const entries = [];
  const module = WinstonModule.forRoot({
    level: 'info',
    format: splat ? format.combine(format.splat(), format.json()) : format.json(),
    transports: [new transports.Stream({ stream: parsingInto(entries) })],
  });
  return { imports: [module], token: WINSTON_MODULE_NEST_PROVIDER, entries };
}

export function startNestJson(): RealLogger {
  const entries: any[] = [];
  for (const stream of [process.stdout, process.stderr]) {
    const write = jest.spyOn(stream, 'write').mockImplementation((line) => {
      entries.push(JSON.parse(String(line)));
      return true;
    });
    afterTest(() => write.mockRestore());
  }
  const logger = new ConsoleLogger({ json: true, logLevels: ['log', 'warn', 'error', 'fatal'] });
  const module = {
    module: class JsonLoggerModule {},
    global: true,
    providers: [{ provide: ConsoleLogger, useValue: logger }],
    exports: [ConsoleLogger],
  };
  return { imports: [module], token: ConsoleLogger, entries };
}
