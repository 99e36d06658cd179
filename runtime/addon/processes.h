/* Starts a process without copying this one, and has Node's event loop say when it has written something or has ended. */
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* Older C libraries have neither. */
int posix_spawn_file_actions_addchdir_np(posix_spawn_file_actions_t *, const char *) __attribute__((weak));
#ifndef SYS_pidfd_open
#define SYS_pidfd_open 434
#endif

/* These are the same in every release of libuv 1. */
enum { UV_POLL = 8, UV_READABLE = 1 };
size_t uv_handle_size(int);
int uv_poll_init(void *, void *, int);
int uv_poll_start(void *, int, void (*)(void *, int, int));
void uv_close(void *, void (*)(void *));

/* With the three standard ones. */
#define MOST_DESCRIPTORS 16

/* `texts` are the directory, the arguments, a NULL, the variables and a NULL. Returns -1 if it could not start. */
static pid_t start_child(char **texts, int arg_count, const int *descriptors, int count) {
  posix_spawn_file_actions_t actions;
  posix_spawnattr_t settings;
  posix_spawn_file_actions_init(&actions);
  posix_spawnattr_init(&settings);
  // `sigfillset` leaves out the C library's own signals, which the child would then ignore.
  sigset_t all, none;
  memset(&all, 0xff, sizeof all);
  sigemptyset(&none);
  bool failed = posix_spawnattr_setflags(&settings, POSIX_SPAWN_SETSIGDEF | POSIX_SPAWN_SETSIGMASK) ||
                posix_spawnattr_setsigdefault(&settings, &all) || posix_spawnattr_setsigmask(&settings, &none) ||
                posix_spawn_file_actions_addchdir_np(&actions, texts[0]) ||
                posix_spawn_file_actions_addopen(&actions, 0, "/dev/null", O_RDONLY, 0);
  // A descriptor with a lower number could be overwritten before its turn.
  for (int fd = 1; fd < count; fd++)
    failed = failed || descriptors[fd] < count || posix_spawn_file_actions_adddup2(&actions, descriptors[fd], fd);
  pid_t pid;
  failed = failed || posix_spawn(&pid, texts[1], &actions, &settings, texts + 1, texts + arg_count + 2);
  posix_spawn_file_actions_destroy(&actions);
  posix_spawnattr_destroy(&settings);
  return failed ? -1 : pid;
}

/* Lists the texts of a request as `start_child` takes them. The caller frees the list. */
static char **take_texts(napi_env env, napi_value request, int arg_count) {
  char *bytes;
  size_t length, count = 0;
  if (napi_get_buffer_info(env, request, (void **)&bytes, &length) || length == 0 || bytes[length - 1]) return NULL;
  for (char *at = bytes; at < bytes + length; at += strlen(at) + 1) count++;
  char **texts = arg_count > 0 && count > (size_t)arg_count ? calloc(count + 2, sizeof *texts) : NULL;
  for (size_t i = 0; texts && i < count; i++, bytes += strlen(bytes) + 1) texts[i > (size_t)arg_count ? i + 1 : i] = bytes;
  return texts;
}

/* Puts them from the fourth place on. Returns the number of places, or zero if there are too many. */
static int take_descriptors(napi_env env, napi_value list, int *descriptors) {
  uint32_t count;
  if (napi_get_array_length(env, list, &count) || count > MOST_DESCRIPTORS - 3) return 0;
  for (uint32_t i = 0; i < count; i++) {
    napi_value element = NULL;
    napi_get_element(env, list, i, &element);
    descriptors[i + 3] = take_number(env, element);
  }
  return count + 3;
}

static napi_value spawn(napi_env env, napi_callback_info call) {
  // Node aborts if a worker thread is ended while its loop has handles that Node does not know.
  if (!posix_spawn_file_actions_addchdir_np || syscall(SYS_gettid) != getpid()) return NULL;
  int descriptors[MOST_DESCRIPTORS], out[2] = {-1, -1}, err[2] = {-1, -1};
  int arg_count = take_number(env, argument(env, call, 1)), count = take_descriptors(env, argument(env, call, 2), descriptors);
  char **texts = take_texts(env, argument(env, call, 0), arg_count);
  // This shows that the kernel has such descriptors, and keeps room for the child's.
  int end = syscall(SYS_pidfd_open, getpid(), 0);
  bool is_ready = texts && count > 0 && end >= 0 && !pipe2(out, O_CLOEXEC) && !pipe2(err, O_CLOEXEC);
  descriptors[1] = out[1], descriptors[2] = err[1];
  pid_t pid = is_ready ? start_child(texts, arg_count, descriptors, count) : -1;
  free(texts);
  close(out[1]), close(err[1]), close(end);
  if (pid < 0) {
    close(out[0]), close(err[0]);
    return NULL;
  }
  napi_value result = NULL;
  napi_create_array(env, &result);
  int values[] = {pid, out[0], err[0], syscall(SYS_pidfd_open, pid, 0)};
  for (int i = 0; i < 4; i++) napi_set_element(env, result, i, number(env, values[i]));
  return result;
}

static napi_value reap(napi_env env, napi_callback_info call) {
  int status, pid = take_number(env, argument(env, call, 0));
  if (pid <= 0 || TEMP_FAILURE_RETRY(waitpid(pid, &status, 0)) != pid) return NULL;
  return number(env, WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status));
}

struct watch {
  napi_env env;
  napi_ref callback;
  napi_async_context context;
  /* libuv's own part, of a size that only libuv knows. */
  max_align_t handle[];
};

static struct watch *watch_of(void *handle) { return (struct watch *)((char *)handle - offsetof(struct watch, handle)); }

static void on_readable(void *handle, int status, int events) {
  struct watch *watch = watch_of(handle);
  napi_env env = watch->env;
  napi_handle_scope scope;
  napi_value callback = NULL, error;
  bool has_thrown = false;
  if (napi_open_handle_scope(env, &scope)) return;
  napi_get_reference_value(env, watch->callback, &callback);
  napi_make_callback(env, watch->context, callback, callback, 0, NULL, NULL);
  napi_is_exception_pending(env, &has_thrown);
  if (has_thrown && !napi_get_and_clear_last_exception(env, &error)) napi_fatal_exception(env, error);
  napi_close_handle_scope(env, scope);
}

static void free_watch(void *handle) {
  struct watch *watch = watch_of(handle);
  if (watch->context) napi_async_destroy(watch->env, watch->context);
  if (watch->callback) napi_delete_reference(watch->env, watch->callback);
  free(watch);
}

static napi_value watch(napi_env env, napi_callback_info call) {
  struct watch *watch = calloc(1, sizeof *watch + uv_handle_size(UV_POLL));
  void *loop;
  if (!watch || napi_get_uv_event_loop(env, &loop) || uv_poll_init(loop, watch->handle, take_number(env, argument(env, call, 0)))) {
    free(watch);
    return NULL;
  }
  watch->env = env;
  napi_value result = NULL;
  if (napi_create_reference(env, argument(env, call, 1), 1, &watch->callback) ||
      napi_async_init(env, NULL, text(env, "tpkg:process"), &watch->context) ||
      uv_poll_start(watch->handle, UV_READABLE, on_readable) || napi_create_external(env, watch, NULL, NULL, &result))
    uv_close(watch->handle, free_watch);
  return result;
}

static napi_value unwatch(napi_env env, napi_callback_info call) {
  struct watch *watch;
  if (!napi_get_value_external(env, argument(env, call, 0), (void **)&watch)) uv_close(watch->handle, free_watch);
  return NULL;
}
