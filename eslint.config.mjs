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
  'pipeline',
  'install',
  'plan',
  'execute',
  'unit',
  'packages',
  'cargo',
  'sources',
  'toolchain',
  'workspace',
  'remote',
  'binding',
  'workcache',
  'system',
]

const layerRules = LAYERS.map((layer, index) => ({
  files: [`src/${layer}/**/*.ts`],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        paths:
          layer === 'system'
            ? []
            : [{ name: 'node:child_process', message: 'Start processes through system/process.' }],
        patterns: LAYERS.slice(0, index).map((above) => ({
          regex: `^(\\.\\./)+${above}/`,
          message: `${layer} lies below ${above}.`,
        })),
      },
    ],
  },
}))

/** The ways to read a file or a variable that leave no fact behind. Where one is right, say why in a disabling comment. */
const UNRECORDED_READS =
  /^(access|createReadStream|exists|f?stat|lstat|opendir|pathExists|read(dir|File|Json|link)|realpath)(Sync)?$|^(chunks|entries|l?stat|realpath|target)Of$|^(digest(Large)?File|look|walk)$/
const bypass = (selector) => ({ selector, message: 'Read through the observer, or a replay will miss the change.' })
const observerRule = {
  // The doctor's report is never replayed.
  ignores: ['src/doctor/**'],
  files: LAYERS.slice(LAYERS.indexOf('api'), LAYERS.indexOf('remote')).map((layer) => `src/${layer}/**/*.ts`),
  linterOptions: { reportUnusedDisableDirectives: 'error' },
  rules: {
    'no-restricted-syntax': [
      'error',
      bypass(`ImportDeclaration:has(ImportSpecifier[imported.name=${UNRECORDED_READS}])`),
      bypass('ImportDeclaration[source.value=/^(node:)?fs/]:has(ImportDefaultSpecifier, ImportNamespaceSpecifier)'),
      bypass(`MemberExpression[object.name='fs'][property.name=${UNRECORDED_READS}]`),
      bypass("MemberExpression[property.name='environment']:not(CallExpression > .callee)"),
      bypass("ObjectPattern > Property[key.name='environment']"),
    ],
  },
}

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
        ambient('env', 'Read variables through the observer.'),
        ambient('cwd', "Use the context's directory."),
        ...['exit', 'stdout', 'stderr'].map((name) => ambient(name, 'Only the entry and ui may do that.')),
      ],
    },
  },
  observerRule,
  ...layerRules,
)
