// Jobs that run a program on files in the scratch folder which scratch.mts provides.
import { writeFile } from 'node:fs/promises'
import { join } from 'node:path'
import { Cores, currentJob, delayed, each, run, runProcess } from 'grain-scheduler'
import type { Scratch } from './scratch.mjs'

const sortWords = delayed(async (sentence: string) => {
  const { folder } = currentJob().context as Scratch
  const input = join(folder, 'words.txt')
  await writeFile(input, sentence.replaceAll(' ', '\n'))
  const { stdout } = await runProcess('sort', [input])
  return stdout.trim().replaceAll('\n', ' ')
}).with(Cores(1))

const sentences = ['wheat barley rye', 'rice oats millet']
console.log(await run(() => each(sentences.map((sentence) => sortWords(sentence)))))
