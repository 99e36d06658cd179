// Compiles tpkg's bytecode and its parts in C. This never fails an install: a build compiles whatever is missing, and reports
// what goes wrong. A fresh clone has no bundle yet, and ready.mjs runs this again once it has made one.
await import('../dist/prebuild.js').then((piece) => piece.default.prebuild()).catch(() => undefined)
