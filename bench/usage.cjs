// Loaded into tpkg, to write down what its own process used, without its children.
process.on('exit', () => {
  const { userCPUTime, systemCPUTime, maxRSS } = process.resourceUsage()
  const usage = { cpu: (userCPUTime + systemCPUTime) / 1e6, megabytes: maxRSS / 1024 }
  require('node:fs').writeFileSync(process.env.USAGE_FILE, JSON.stringify(usage))
})
