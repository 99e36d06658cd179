/* The C library carries out the file actions of `posix_spawn` in the child, without calling a hook. */

/* The directory in which a set of actions leaves its child. */
static struct start_dir {
  void *actions;
  char path[PATH_MAX];
} start_dirs[32];
#define EACH_START_DIR(it) for (struct start_dir *it = start_dirs; it < start_dirs + sizeof start_dirs / sizeof *it; it++)

static struct start_dir *start_dir_of(void *actions) {
  EACH_START_DIR(it) if (actions && it->actions == actions) return it;
  return NULL;
}

/* Opens the directory that the actions have reached, for `close_start_dir`. It is AT_FDCWD if they have none, and -1 if it is missing. */
static int open_start_dir(void *actions) {
  struct start_dir *dir = start_dir_of(actions);
  long fd = dir ? SYSCALL(openat, AT_FDCWD, dir->path, O_PATH | O_CLOEXEC) : AT_FDCWD;
  return dir && fd < 0 ? -1 : fd;
}

static void close_start_dir(int dir) {
  if (dir >= 0) SYSCALL(close, dir);
}

/* `from` is the directory that a relative `path` starts in. */
static void note_start_dir(char actor, void *actions, int from, const char *path) {
  struct start_dir *dir = start_dir_of(actions);
  if (!self.log[0] || looked(FILE_TYPE, actor, from, path, SYSCALL(faccessat, from, path, F_OK)) == -EBADF) return;
  EACH_START_DIR(it) if (!dir && __sync_bool_compare_and_swap(&it->actions, NULL, actions)) dir = it;
  if (dir) dir->path[0] = 0;
  if (!dir || (*path != '/' && !path_of(from, dir->path, PATH_MAX)) || strlen(dir->path) + strlen(path) + 2 > PATH_MAX)
    return give_up(actor, "started a program in a directory that cannot be followed: ", path);
  strcat(strcat(dir->path, *path == '/' ? "" : "/"), path);
}

HOOK(int, posix_spawn_file_actions_addchdir_np, void *actions, const char *path) {
  int from = open_start_dir(actions);
  note_start_dir(ACTOR, actions, from, path);
  close_start_dir(from);
  return NEXT(posix_spawn_file_actions_addchdir_np, "")(actions, path);
}

HOOK(int, posix_spawn_file_actions_addfchdir_np, void *actions, int fd) {
  note_start_dir(ACTOR, actions, fd, ".");
  return NEXT(posix_spawn_file_actions_addfchdir_np, "")(actions, fd);
}
ALIAS(posix_spawn_file_actions_addchdir, posix_spawn_file_actions_addchdir_np)
ALIAS(posix_spawn_file_actions_addfchdir, posix_spawn_file_actions_addfchdir_np)

HOOK(int, posix_spawn_file_actions_addopen, void *actions, int fd, const char *path, int flags, int mode) {
  int dir = open_start_dir(actions), is_there = exists(dir, path);
  if (dir != -1) opened(ACTOR, dir, path, flags, is_there && keeps_content(flags), is_there || flags & O_CREAT ? 0 : -ENOENT);
  close_start_dir(dir);
  return NEXT(posix_spawn_file_actions_addopen, "")(actions, fd, path, flags, mode);
}

/* Actions that were never destroyed may have had the same address as new ones. */
#define FORGETS_START_DIR(name)                                       \
  HOOK(int, name, void *actions) {                                    \
    struct start_dir *dir = start_dir_of(actions);                    \
    if (dir) __atomic_store_n(&dir->actions, NULL, __ATOMIC_RELEASE); \
    return NEXT(name, "")(actions);                                   \
  }
FORGETS_START_DIR(posix_spawn_file_actions_init) FORGETS_START_DIR(posix_spawn_file_actions_destroy)
