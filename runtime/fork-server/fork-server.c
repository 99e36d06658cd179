/*
 * A library that is preloaded into rustc after the tracer. It stops rustc before `main`, when its libraries have been
 * loaded and nothing of a compile has begun, and forks that process for each request. src/toolchain/fork-server.ts starts it.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <time.h>

#include "huge-pages.h"
#include "serve.h"

/* These are in runtime/tracer/forks.h. */
int tpkg_pause_tracing(void);
void tpkg_resume_tracing(void);

typedef int main_function(int count, char **args, char **variables);

static main_function *rustc_main;
/* The server's own arguments only keep room for those of its children. */
static char **own_args;
static int own_count;

/* Writes a child's arguments where the kernel put the server's, so that `ps` and loaded libraries find them too. */
static int take_arguments(const struct request *request) {
  char *at = own_args[0], *end = strchr(own_args[own_count - 1], 0);
  if (request->arg_count > own_count) return 0;
  memset(at, 0, end - at);
  memset(own_args, 0, own_count * sizeof *own_args);
  for (int i = 0; i < request->arg_count; i++) {
    if (strlen(request->args[i]) >= (size_t)(end - at)) return 0;
    at = stpcpy(own_args[i] = at, request->args[i]) + 1;
  }
  return 1;
}

/* Files get their datestamps from the coarse clock. */
static void wait_for_datestamps(long long after) {
  /* That is several ticks. It only runs out if the clock is set back. */
  for (int tries = 200; tries > 0; tries--) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME_COARSE, &now);
    if (now.tv_sec * 1000000000LL + now.tv_nsec > after * 1000000) return;
    usleep(250);
  }
}

static void become(const struct request *request) {
  errno = E2BIG;
  if (!take_arguments(request)) return;
  close(failure_pipe);
  tpkg_resume_tracing();
  wait_for_datestamps(request->not_before);
  exit(rustc_main(request->arg_count, own_args, environ));
}

static int serve_instead(int count, char **args, char **variables) {
  own_count = count;
  own_args = args;
  require(tpkg_pause_tracing());
  move_hot_code_to_huge_pages();
  serve();
}

typedef int start_function(main_function *, int, char **, void *, void *, void *, void *);

__attribute__((visibility("default"))) int __libc_start_main(main_function *program, int count, char **args, void *init,
                                                             void *fini, void *loader_fini, void *stack_end) {
  rustc_main = program;
  start_function *next = dlsym(RTLD_NEXT, "__libc_start_main");
  return next(serve_instead, count, args, init, fini, loader_fini, stack_end);
}
