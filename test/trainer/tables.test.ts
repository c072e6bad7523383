import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { loadData } from '../../src/trainer/data/load.js';
import type { DataOptions } from '../../src/trainer/data/options.js';
import { scratchFolders } from './files.js';

const folderWith = scratchFolders();
const CLEAN = 'width,height,label\n1.5,-2,pear\n0.25,3,äpple\n';

/** The training set as text, from a table that is its own test set unless `testTable` is given. */
async function read(table: string | Uint8Array, options: DataOptions = {}, testTable = table) {
  const data = await loadData(join(folderWith({ 'train.csv': table, 'test.csv': testTable }), 'train.csv'), options);
  const rows = await Promise.all(
    [data.train, data.test].map((set) => Promise.all(Array.from({ length: set.count }, (_, i) => set.read(i)))),
  );
  const [train, test] = rows.map((set) => set.map((row) => row.join()).join(' '));
  return { train, test, labels: [...data.train.labels], names: data.classNames, notes: data.notes?.join('\n') };
}

test.each<[string, string | Uint8Array]>([
  ['clean', CLEAN],
  ['CRLF, a byte-order mark and no last newline', `\ufeff${CLEAN.trim().replaceAll('\n', '\r\n')}`],
  ['UTF-16 with tabs', Buffer.from(`\ufeff${CLEAN.replaceAll(',', '\t')}`, 'utf16le')],
  ['Windows-1252', Buffer.from(CLEAN, 'latin1')],
  ['gzip', gzipSync(CLEAN)],
  ['semicolons and decimal commas', `sep=;\n${CLEAN.replaceAll(',', ';').replaceAll('.', ',')}`],
  ['a title, empty rows and empty columns', `Fruit,,,\n\n${CLEAN.replaceAll('\n', ',\n')},,,\n`],
  ['quotes, spaces and capitals', 'width, height, " Label "\n"1.5", −2, pear \n.25,3e0,"a\u0308pple"\n'],
  ["numpy.savetxt's", `# ${CLEAN.replaceAll(',', ' ')}`],
  ["pandas's index, and the label first", ',class,width,height\n0,pear,1.5,-2\n1,äpple,0.25,3\n'],
])('a table that is %s', async (_, table) => {
  expect(await read(table)).toMatchObject({ train: '1.5,-2 0.25,3', labels: [0, 1], names: ['pear', 'äpple'] });
});

test('label columns by name and by number, and columns to ignore', async () => {
  const table = 'Id,name,a,b,size\n1,Ann,1,0,7.5\n2,Bo,1,1,8\n';
  await expect(read(table)).rejects.toThrow(/give --label-column with one of Id, name, a, b, size/);
  await expect(read(table, { labelColumn: ['b'] })).rejects.toThrow(
    /line 2, column "name" holds "Ann".*--ignore-columns/,
  );
  const multiLabel = await read(table, { labelColumn: ['A', 'b'], ignoreColumns: ['name'], loss: 'bce' });
  expect(multiLabel).toMatchObject({
    train: '7.5 8',
    labels: [1, 0, 1, 1],
    notes: expect.stringMatching(/left out.*: Id/),
  });
  await expect(read('1,2,0\n3,4,1\n')).rejects.toThrow(/--label-column with its number, from 1 to 3/);
  expect(await read('1,2,-1\n3,4,1\n', { labelColumn: ['3'] })).toMatchObject({
    train: '1,2 3,4',
    labels: [0, 1],
    names: ['-1', '1'],
  });
  expect(await read('a,target\n1,2.5\n2,4\n', { loss: 'mse' })).toMatchObject({ labels: [2.5, 4], names: undefined });
});

test("a test table's columns are matched by name, and one without labels is no test set", async () => {
  expect((await read(CLEAN, {}, 'label,height,width\npear,9,8\n')).test).toBe('8,9');
  expect((await read(CLEAN, {}, 'width,height\n8,9\n')).notes).toMatch(/test.csv has no labels.*\n.*held out/);
  await expect(read(CLEAN, {}, 'label,height\npear,9\n')).rejects.toThrow(/has no column "width"/);
  await expect(read(CLEAN, {}, `${CLEAN}1,2,plum\n`)).rejects.toThrow(
    /line 4 has the label "plum", which no training example has/,
  );
});

test.each([
  [`${CLEAN}1,,pear\n`, /line 4, column "height" has no value/],
  [`${CLEAN}1,2,\n`, /line 4, column "label" has no value/],
  [`${CLEAN}1,2,3,pear\n`, /line 4 has 4 cells/],
  [`${CLEAN}"1,234",2,pear\n`, /holds "1,234", which is not a plain number/],
  ['a;b;label\n0,5;1.234;x\n', /holds "1.234", which is not a plain number/],
  [`${CLEAN}1,2,pear.\n`, /"pear" and "pear."/],
  [`${CLEAN}1,2,Pear\n`, /"Pear" and "pear".*--classes 3/],
  [`${CLEAN}1,2,"pear\n`, /train.csv: .*Quote/],
  ['width,label\n', /no rows below its header/],
  ['PK\x03\x04', /is a spreadsheet/],
])('what could be misread is refused (%#)', async (table, cause) => {
  await expect(read(table)).rejects.toThrow(cause);
});

test.each([
  ['"52,000.5","1,234",x', '52000.5,1234'],
  ['52.000,5;1.234;x', '52000.5,1234'],
  ['-1.234.567,25;0,5;x', '-1234567.25,0.5'],
  ['"1,234,567",1.234,x', `1234567,${Math.fround(1.234)}`],
  ['52\u00a0000,5;1\u202f000;x', '52000.5,1000'],
  ["52'000.5;1,23,456.5;x", '52000.5,123456.5'],
])('marks between thousands are read where they leave no doubt: %s', async (row, values) => {
  const header = row.includes(';') ? 'a;b;label' : 'a,b,label';
  expect((await read(`${header}\n${row}\n`)).train).toBe(values);
});

test.each([
  ['a;label\n1,23,4.5;x\n2;x\n', /"1,23,4.5"/],
  [`a;label\n${'1.234;x\n'.repeat(150)}52.000,5;x\n`, /line 152.*"52.000,5"/],
  ['a;label\n1.234.567;x\n1.234;x\n', /line 3.*"1.234"/],
])('marks that are misplaced, or contradict earlier rows, are refused (%#)', async (table, cause) => {
  await expect(read(table)).rejects.toThrow(cause);
});
