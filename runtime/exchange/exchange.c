/* An addon that gives Node one system call of Linux's, which swaps two paths. src/system/exchange.ts loads it. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Node's headers are often not installed. These parts of Node-API are the same in every version, and return zero for success. */
typedef void *napi_env, *napi_value, *napi_callback_info;
int napi_create_function(napi_env, const char *, size_t, napi_value (*)(napi_env, napi_callback_info), void *, napi_value *);
int napi_get_boolean(napi_env, bool, napi_value *);
int napi_get_cb_info(napi_env, napi_callback_info, size_t *, napi_value *, napi_value *, void **);
int napi_get_value_string_utf8(napi_env, napi_value, char *, size_t, size_t *);

/* Older C libraries have no name for this flag. */
#define EXCHANGE_FLAG 2

/* A text that is cut short to fit is still too long for the kernel, and so never names another file. */
#define ROOM (PATH_MAX + 8)

static napi_value exchange(napi_env env, napi_callback_info call) {
  size_t count = 2;
  napi_value args[2], result = NULL;
  char one[ROOM], other[ROOM];
  bool done = !napi_get_cb_info(env, call, &count, args, NULL, NULL) &&
              !napi_get_value_string_utf8(env, args[0], one, ROOM, NULL) &&
              !napi_get_value_string_utf8(env, args[1], other, ROOM, NULL) &&
              !syscall(SYS_renameat2, AT_FDCWD, one, AT_FDCWD, other, EXCHANGE_FLAG);
  napi_get_boolean(env, done, &result);
  return result;
}

__attribute__((visibility("default"))) napi_value napi_register_module_v1(napi_env env, napi_value exports) {
  napi_value function = NULL;
  napi_create_function(env, NULL, 0, exchange, NULL, &function);
  return function;
}
