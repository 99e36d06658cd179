import js from '@eslint/js'
import ts from 'typescript-eslint'

/** A directory of src/ may import only from those after it. */
const LAYERS = [
  'entry',
  'commands',
  'ui',
  'operations',
  'plan',
  'execute',
  'packages',
  'cargo',
  'sources',
  'toolchain',
  'workspace',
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

const ambient = (property, message) => ({ object: 'process', property, message })
const nodeGlobals = [
  'process',
  'console',
  'Buffer',
  'URL',
  'performance',
  'require',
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
    files: LAYERS.slice(LAYERS.indexOf('plan')).map((layer) => `src/${layer}/**/*.ts`),
    rules: {
      'no-restricted-properties': [
        'error',
        ambient('env', 'Read variables through the observer.'),
        ambient('cwd', "Use the context's directory."),
        ...['exit', 'stdout', 'stderr'].map((name) => ambient(name, 'Only the entry and ui may do that.')),
      ],
    },
  },
  ...layerRules,
)
