import js from '@eslint/js'
import ts from 'typescript-eslint'

/** A directory of src/ may import only from those after it. */
const LAYERS = [
  'entry',
  'commands',
  'invocation',
  'ui',
  'api',
  'operations',
  'doctor',
  'audit',
  'publish',
  'tools',
  'dependencies',
  'pipeline',
  'snapshot',
  'travel',
  'install',
  'plan',
  'execute',
  'unit',
  'packages',
  'vendor',
  'cargo',
  'sources',
  'toolchain',
  'workspace',
  'remote',
  'binding',
  'workcache',
  'net',
  'process',
  'inputs',
  'files',
  'os',
  'base',
]

const layerRules = LAYERS.map((layer, index) => ({
  files: [`src/${layer}/**/*.ts`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        paths:
          layer === 'os'
            ? []
            : [
                { name: 'node:child_process', message: 'Start processes through process/run.' },
                { name: 'node:path', message: 'Use os/path, which keeps paths in one form.' },
              ],
        patterns: LAYERS.slice(0, index).map((above) => ({
          regex: `^(\\.\\./)+${above}/`,
          message: `${layer} lies below ${above}.`,
        })),
      },
    ],
  },
}))

const forbid = (message, ...selectors) => selectors.map((selector) => ({ selector, message }))

/** What tells one operating system from another. */
const SYSTEM_DEPENDENT = forbid(
  'What differs between systems belongs in src/os.',
  "MemberExpression[object.name='process'][property.name=/^(platform|kill)$/]",
  'Literal[value=/^.proc\\b/]',
  'TemplateElement[value.raw=/^.proc\\b/]',
  'ImportSpecifier[imported.name=/^((sym)?link(Sync)?|platform)$/]',
)

/** The ways to read a file or a variable that a snapshot would not know of. */
const UNRECORDED =
  /^(access|createReadStream|exists|f?stat|lstat|opendir|pathExists|read(dir|File|Json|link)|realpath)(Sync)?$|^(chunks|entries|l?stat|realpath|target)Of$|^(digest(Large)?File|walk|PATH_INPUTS)$/
const UNRECORDED_READS = forbid(
  'Read through the reader, or a snapshot will miss the change.',
  `ImportSpecifier[imported.name=${UNRECORDED}]`,
  'ImportDeclaration[source.value=/^(node:)?fs/]:has(ImportDefaultSpecifier, ImportNamespaceSpecifier)',
  `MemberExpression[object.name='fs'][property.name=${UNRECORDED}]`,
  "MemberExpression[property.name='environment']:not(CallExpression > .callee)",
  "ObjectPattern > Property[key.name='environment']",
)

/** The code that locates and plans. The rest also handles tpkg's own files, which are no inputs. */
const PLANNING = ['packages', 'cargo', 'plan', 'unit']

const syntaxRules = [
  { files: ['src/**/*.ts'], ignores: ['src/os/**'], rules: { 'no-restricted-syntax': ['error', ...SYSTEM_DEPENDENT] } },
  {
    files: PLANNING.map((layer) => `src/${layer}/**/*.ts`),
    linterOptions: { noInlineConfig: true },
    rules: { 'no-restricted-syntax': ['error', ...SYSTEM_DEPENDENT, ...UNRECORDED_READS] },
  },
]

const ambient = (property, message) => ({ object: 'process', property, message })
const nodeGlobals = [
  'process',
  'console',
  'Buffer',
  'URL',
  'performance',
  'require',
  '__dirname',
  'setTimeout',
  'AbortController',
  'fetch',
]

export default ts.config(
  { ignores: ['dist', 'runtime/target', '**/.rust'] },
  js.configs.recommended,
  { languageOptions: { globals: Object.fromEntries(nodeGlobals.map((name) => [name, 'readonly'])) } },
  {
    files: ['test/**/*.ts', '*.mts'],
    extends: [ts.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },
  {
    files: ['src/**/*.ts'],
    extends: [ts.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: { 'no-console': 'error', 'max-lines': ['error', 330] },
  },
  {
    files: LAYERS.slice(LAYERS.indexOf('install')).map((layer) => `src/${layer}/**/*.ts`),
    rules: {
      'no-restricted-properties': [
        'error',
        ambient('env', 'Read variables through the reader.'),
        ambient('cwd', "Use the context's directory."),
        ...['exit', 'stdout', 'stderr'].map((name) => ambient(name, 'Only the entry and ui may do that.')),
      ],
    },
  },
  ...syntaxRules,
  ...layerRules,
)
