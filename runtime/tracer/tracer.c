/*
 * The library that tpkg preloads into rustc, scripts and all their children, on Linux. It appends a record to a log
 * for each file, directory, variable and program that they use. src/toolchain/trace-log.ts reads the log.
 *
 * It may be called before its constructor has run, from inside an allocator, and between fork and exec. So it never
 * allocates, takes no lock of its own, and makes system calls directly wherever the C library would only do the same.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <linux/prctl.h>
#include <signal.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>

/* Each header uses only those above it. */
#include "log.h"
#include "process.h"
#include "files.h"
#include "variables.h"
#include "calls.h"
#include "dispatch.h"
#include "allocator.h"
#include "link-inputs.h"
#include "program-files.h"
#include "spawn-actions.h"
#include "programs.h"
