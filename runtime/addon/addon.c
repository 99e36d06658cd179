/* Gives Node what it has no call for, or only a slow one, on Linux. src/system/addon.ts loads it and describes each function. */
#define _GNU_SOURCE
#include "node-api.h"

#include "digests.h"
#include "files.h"
#include "processes.h"

static napi_value random_name(napi_env env, napi_callback_info call) {
  unsigned char bytes[8];
  return syscall(SYS_getrandom, bytes, sizeof bytes, 0) == sizeof bytes ? hex(env, bytes, sizeof bytes) : NULL;
}

static const struct {
  const char *name;
  napi_callback function;
} FUNCTIONS[] = {
    {"stat", look_through_links},
    {"lstat", look_at_link},
    {"mkfifo", make_pipe},
    {"exchange", exchange},
    {"randomName", random_name},
    {"sha256", sha256},
    {"digestFile", digest_file},
    {"digestFileInPool", digest_file_in_pool},
    {"spawn", spawn},
    {"reap", reap},
    {"watch", watch},
    {"unwatch", unwatch},
};

__attribute__((visibility("default"))) napi_value napi_register_module_v1(napi_env env, napi_value exports) {
  for (size_t i = 0; i < sizeof FUNCTIONS / sizeof *FUNCTIONS; i++) {
    napi_value function = NULL;
    napi_create_function(env, NULL, 0, FUNCTIONS[i].function, NULL, &function);
    napi_set_named_property(env, exports, FUNCTIONS[i].name, function);
  }
  return exports;
}
