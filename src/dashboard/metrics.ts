// Prometheus's text format, version 0.0.4.
import type { Monitor } from './monitor.js'

type Sample = readonly [value: number, labels?: Readonly<Record<string, string | number>>]

function quote(value: string | number): string {
  return `"${`${value}`.replace(/[\\"]/g, '\\$&').replaceAll('\n', '\\n')}"`
}

function family(name: string, help: string, samples: readonly Sample[]): string {
  const type = name.endsWith('_total') ? 'counter' : 'gauge'
  const lines = samples.map(([value, labels]) => {
    const pairs = Object.entries(labels ?? {}).map(([label, text]) => `${label}=${quote(text)}`)
    return `${name}${labels ? `{${pairs.join(',')}}` : ''} ${value}\n`
  })
  return `# HELP ${name} ${help}\n# TYPE ${name} ${type}\n${lines.join('')}`
}

export function renderMetrics({ totals, snapshot, trouble }: Monitor): string {
  const up = family('grain_scheduler_up', 'Whether the scheduler answers.', [[trouble ? 0 : 1]])
  if (trouble) return up
  const { missions } = totals
  const sum = (state: 'queued' | 'running'): Sample[] => [
    [missions.reduce((jobs, mission) => jobs + mission[state], 0)],
  ]
  const byMission = (state: 'queued' | 'running' | 'done' | 'failed'): Sample[] =>
    missions.map((mission) => [mission[state], { mission: mission.name, id: mission.id }])
  const byResource = (part: 'used' | 'total'): Sample[] =>
    Array.from(snapshot.resources, ([resource, usage]) => [usage[part], { resource }])
  const byState = ['active', 'draining', 'sick'].map((state): Sample => [
    snapshot.workers.filter((row) => row.state === state).length,
    { state },
  ])
  const stored = (place: 'memory' | 'disk'): Sample => [
    snapshot.workers.reduce((bytes, { store }) => bytes + (store?.[place] ?? 0), 0),
    { place },
  ]
  const { fromMissions, toMissions, direct, relayed } = snapshot.moved
  const moved = Object.entries({
    from_missions: fromMissions,
    to_missions: toMissions,
    direct,
    relayed,
  })
  return [
    up,
    family('grain_jobs_done_total', 'Jobs that gave a value.', [[totals.done]]),
    family('grain_jobs_failed_total', 'Attempts of jobs that failed.', [[totals.failed]]),
    family('grain_jobs_running', 'Jobs that run now.', sum('running')),
    family('grain_jobs_queued', 'Jobs that wait.', sum('queued')),
    family('grain_workers', 'Connected workers.', byState),
    family('grain_resource_offered', 'What the workers offer; memory in GB.', byResource('total')),
    family('grain_resource_held', 'What running jobs hold; memory in GB.', byResource('used')),
    family('grain_store_bytes', "What the workers' stores hold.", [
      stored('memory'),
      stored('disk'),
    ]),
    family(
      'grain_moved_bytes_total',
      'Large values that were moved.',
      moved.map(([way, bytes]) => [bytes, { way }]),
    ),
    family('grain_missions', 'Open missions.', [[missions.length]]),
    family('grain_mission_jobs_done_total', 'Jobs that gave a value.', byMission('done')),
    family('grain_mission_jobs_failed_total', 'Attempts of jobs that failed.', byMission('failed')),
    family('grain_mission_jobs_running', 'Jobs that run now.', byMission('running')),
    family('grain_mission_jobs_queued', 'Jobs that wait.', byMission('queued')),
  ].join('')
}
