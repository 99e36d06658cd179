/* The calls on files that Node lacks, and a look at one without the many objects that Node makes for it. */
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { FLOAT64_ARRAY = 8 };

/* Node works it out in just this way. Stamps are made of the result, and must not depend on who looked. */
static double milliseconds(struct timespec time) { return time.tv_sec * 1e3 + time.tv_nsec / 1e6; }

static napi_value look(napi_env env, napi_callback_info call, int flags) {
  char path[PATH_ROOM];
  struct stat s;
  void *out;
  size_t count;
  int type;
  if (!take_path(env, argument(env, call, 0), path) || fstatat(AT_FDCWD, path, &s, flags)) return boolean(env, false);
  double fields[] = {s.st_mode, s.st_size, s.st_ino, s.st_uid, s.st_rdev, milliseconds(s.st_mtim), milliseconds(s.st_ctim)};
  bool fits = !napi_get_typedarray_info(env, argument(env, call, 1), &type, &count, &out, NULL, NULL) &&
              type == FLOAT64_ARRAY && count * sizeof(double) == sizeof fields;
  if (fits) memcpy(out, fields, sizeof fields);
  return boolean(env, fits);
}

static napi_value look_through_links(napi_env env, napi_callback_info call) { return look(env, call, 0); }
static napi_value look_at_link(napi_env env, napi_callback_info call) { return look(env, call, AT_SYMLINK_NOFOLLOW); }

static napi_value make_pipe(napi_env env, napi_callback_info call) {
  char path[PATH_ROOM];
  return boolean(env, take_path(env, argument(env, call, 0), path) && !mkfifo(path, 0600));
}

/* Older C libraries have no name for this flag. */
#define EXCHANGE_FLAG 2

static napi_value exchange(napi_env env, napi_callback_info call) {
  char one[PATH_ROOM], other[PATH_ROOM];
  return boolean(env, take_path(env, argument(env, call, 0), one) && take_path(env, argument(env, call, 1), other) &&
                          !syscall(SYS_renameat2, AT_FDCWD, one, AT_FDCWD, other, EXCHANGE_FLAG));
}
