// A mission that has a grain.toml.
import { createWriteStream, mkdirSync, openSync } from 'node:fs'
import { hostname } from 'node:os'
import { dirname } from 'node:path'
import { findConfig, loadConfig } from '../cluster/config/load.js'
import type { Config } from '../cluster/config/types.js'
import { Control } from '../cluster/control.js'
import { reachDaemon } from '../cluster/daemon.js'
import { offerOf } from '../cluster/offer.js'
import { openContextModule } from '../jobs/context-module.js'
import { parseResources } from '../jobs/resources/grain-form.js'
import type { Resource } from '../jobs/resources/resource.js'
import { loadSpecialized, openServerHalf } from '../jobs/specialized.js'
import { agentConfig, offerHere, workerInfo } from '../jobs/worker.js'
import { WorkerAgent } from '../native/worker-agent.js'
import { park, Scope, withCancelScope } from '../tasks/index.js'
import { durationSetting } from '../wire/settings.js'
import { embedScheduler, LOCAL_WORKER } from './embedded.js'
import type { RunOptions } from './options.js'
import { type Session, warn } from './session.js'

export function readConfig({ config: path }: RunOptions): Config | undefined {
  const file = findConfig(path || undefined)
  const config = file === undefined ? undefined : loadConfig(file)
  for (const warning of config?.warnings ?? []) warn(warning)
  return config
}

export async function connectByConfig(session: Session, config: Config): Promise<void> {
  const { listen, local = false } = session.options
  const { contextModule: context, logFile } = config.head
  const isShared = config.scheduler.enabled && listen === undefined
  const localName = isShared ? `${LOCAL_WORKER}-${hostname()}-${process.pid}` : LOCAL_WORKER
  if (local && logFile) logLocalWorker(session, localName, logFile)
  if (context) {
    const opened = await openContextModule(context)
    session.host.context = opened.value
    session.defer(() => opened.close())
  }
  if (isShared) {
    await joinDaemon(session, config)
    if (local) startLocalWorker(session, config, localName, local)
  } else {
    const server = await embedScheduler(session, {
      listen: listen ?? config.head.listen,
      local,
      context,
    })
    const log = ({ type, message }: { type: string; message: string }): void => {
      if (type === 'warning' || type === 'failed') warn(message)
    }
    session.beside(() => new Control(server, config, log, listen && session.address).run())
  }
  await addBackendlessWorkers(session, config)
}

function logLocalWorker(session: Session, name: string, file: string): void {
  mkdirSync(dirname(file), { recursive: true })
  const log = createWriteStream(file, { fd: openSync(file, 'a') })
  log.on('error', (error) => warn(`cannot write ${file}: ${error.message}`))
  session.logs.set(name, log)
  session.defer(() => new Promise((done) => log.end(done)))
}

async function joinDaemon(session: Session, config: Config): Promise<void> {
  const { client } = session.dispatcher
  const persistence = durationSetting('GRAIN_SCHEDULER_WAIT', 600_000)
  session.address = config.head.listen
  session.onDisconnected = (reason) => {
    warn(`the scheduler was lost (${reason}); the unfinished jobs will go to a new one`)
    session.beside(async () => {
      await session.forgetSpecialized()
      await reachDaemon(client, config, persistence)
    })
  }
  session.defer(() => (session.onDisconnected = () => {}))
  session.open()
  await onRealClock(() => reachDaemon(client, config))
  client.hold()
}

/** Runs `body` on the real clock, and passes on a cancel of the caller's scope. */
function onRealClock(body: () => Promise<void>): Promise<void> {
  return park('the shared scheduler', (wakeup) => {
    const root = Scope.root()
    let cancelled: unknown
    root
      .run(() => withCancelScope(body))
      .finally(() => root.close())
      .then(
        () => wakeup.resolve(),
        (error: unknown) => wakeup.reject(root.caused(error) ? cancelled : error),
      )
    return (error) => {
      cancelled = error
      root.cancel()
      return 'deferred'
    }
  })
}

/** It joins like any other worker, so it serves every mission for as long as this one lasts. */
function startLocalWorker(session: Session, config: Config, name: string, local: Resource): void {
  const context = config.head.contextModule
  const agent = new WorkerAgent(agentConfig({ name, offer: offerHere(local), context }))
  const serving = agent.dial(config.head.listen, Infinity).catch((error: Error) => {
    warn(`the local worker has stopped: ${error.message}`)
  })
  session.defer(() => (agent.leave(), serving))
}

async function addBackendlessWorkers(session: Session, config: Config): Promise<void> {
  for (const kind of config.kinds) {
    const module = kind.specializedType
    if (module === undefined || !(await loadSpecialized(module)).backendless) continue
    const server = await openServerHalf(module)
    session.defer(() => server.close())
    // Wall time belongs to an allocation, and this worker has none.
    const { WTime: _time, ...resources } = offerOf(kind)
    const offer = offerHere(parseResources(resources))
    const info = workerInfo({ name: `backendless-${kind.kind}`, offer, specialized: server.value })
    session.dispatcher.client.send({ addWorker: info })
  }
}
