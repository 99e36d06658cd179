/*
 * The call that is waiting for an answer, and the process that made it. That process can change its memory at any time. So
 * what is read there decides only what is reported, or what the confiner then does itself with its own copy.
 */

static int listener;
static struct seccomp_notif call;

#define ARGUMENT(n) (call.data.args[n])

/* The answer that has the kernel carry the call out. Any other is the call's result, or a negated error number. */
#define GO_ON LONG_MIN

/* Returns how many bytes could be read. */
static long fetch(void *to, uint64_t from, size_t size) {
  return process_vm_readv(call.pid, &(struct iovec){to, size}, 1, &(struct iovec){(void *)from, size}, 1, 0);
}

/* Reads a page at a time, since the next may not be mapped. */
static int fetch_text(char text[PATH_MAX], uint64_t from) {
  for (long done = 0, size; done < PATH_MAX; done += size) {
    size = 4096 - (from + done) % 4096;
    if (size > PATH_MAX - done) size = PATH_MAX - done;
    if (fetch(text + done, from + done, size) != size) return 0;
    if (memchr(text + done, 0, size)) return 1;
  }
  return 0;
}

static const char *after(const char *prefix, const char *text) {
  return strncmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

/* Finds a name as the caller would, and returns a descriptor that only stands for its place. An empty name means `dir`. */
static int resolve(int dir, const char *name, int flags) {
  char path[PATH_MAX + 64];
  const char *rest;
  if ((rest = after("/proc/self/", name)) || (rest = after("/proc/thread-self/", name)))
    snprintf(path, sizeof path, "/proc/%d/%s", call.pid, rest);
  else if ((rest = after("/dev/fd/", name))) snprintf(path, sizeof path, "/proc/%d/fd/%s", call.pid, rest);
  else if (*name == '/') return open(name, O_PATH | O_CLOEXEC | flags);
  else if (dir == AT_FDCWD) snprintf(path, sizeof path, "/proc/%d/cwd/%s", call.pid, name);
  else snprintf(path, sizeof path, "/proc/%d/fd/%d%s%s", call.pid, dir, *name ? "/" : "", name);
  return open(path, O_PATH | O_CLOEXEC | (*name ? flags : 0));
}

/* Reads the start of a small file. */
static const char *text_of(const char *path, char *text, size_t room) {
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  long length = fd < 0 ? 0 : read(fd, text, room - 1);
  if (fd >= 0) close(fd);
  text[length > 0 ? length : 0] = 0;
  return text;
}

static pid_t parent_of(pid_t process) {
  char path[32], text[256];
  snprintf(path, sizeof path, "/proc/%d/stat", process);
  const char *end_of_name = strrchr(text_of(path, text, sizeof text), ')');
  return end_of_name && strlen(end_of_name) > 4 ? atoi(end_of_name + 4) : 0;
}

static int is_confined(pid_t process) {
  while ((process = parent_of(process)) > 0)
    if (process == getpid()) return 1;
  return 0;
}
