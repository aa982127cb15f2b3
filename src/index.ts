export * from './tasks/public.js'
export * from './wire/public.js'
