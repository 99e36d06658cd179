/*
 * Writes the log. It starts with a table of the hashes of recent records, which all processes map. Next come COVERED_BYTES
 * of NUL-ended directories, in which the toolchain's accesses are left out. The last of those bytes is set when a record is
 * lost. Each record is an event, an actor, text and a NUL.
 */

extern char **environ;

/* Path events are named as in trace-log.ts. */
enum event {
  CONTENT = 'R',
  FILE_TYPE = 'P',
  SIZE = 'Z',
  LISTING = 'L',
  LINK = 'K',
  REALPATH = 'C',
  ABSENT = 'N',
  WRITTEN = 'W',
  APPENDED = 'A',
  DELETED = 'D',
  MOVED_IN = 'T',
  DIRECTORY_MADE = 'F',
  VARIABLE = 'V', /* The text is the program's name, a slash, and the variable as it stands in the environment. */
  LIBRARY_SOUGHT = 'Q',
  STARTING = 'E',
  START_FAILED = 'e',
  STARTED = 'S',
  READS_ALL_VARIABLES = 'B',
  UNFOLLOWED = 'U',
};

enum actor {
  WRAPPER = 'w',   /* A shim or wrapper that starts rustc. Only the variables that it reads are recorded. */
  OWN_CODE = 'o',  /* The script or a macro. */
  CHILD = 'c',     /* A program that one of those started. */
  TOOLCHAIN = 't', /* rustc's own code, and the linker. */
};

/* Its value is the actor, the table's size as a letter, and the log's path. */
#define LOG_VARIABLE "TPKG_TRACE_LOG="
#define PRELOAD_VARIABLE "LD_PRELOAD="
#define COVERED_BYTES 2048

/* Defines the exported function `name` without clashing with its declaration in the system's headers. */
#define HOOK(type, name, ...)                                                       \
  __attribute__((visibility("default"))) type hook_##name(__VA_ARGS__) __asm__(#name); \
  type hook_##name(__VA_ARGS__)
#define ALIAS(name, of) __asm__(".globl " #name "\n.set " #name ", " #of);
#define UNUSED __attribute__((unused))

/* The function that a hook replaces. In old C libraries dlsym finds its oldest version, so `version` is tried first. */
#define NEXT(name, version)                                             \
  ({                                                                    \
    static void *next;                                                  \
    if (!next && *version) next = dlvsym(RTLD_NEXT, #name, version);    \
    if (!next) next = dlsym(RTLD_NEXT, #name);                          \
    (__typeof__(&hook_##name))next;                                     \
  })

/* The C library's `syscall`. It is set once the kernel diverts all calls that are made from anywhere else. */
static long (*gate)(long, ...);

static long kernel(long number, long a, long b, long c, long d, long e, long f) {
  if (gate) {
    int before = errno;
    long result = gate(number, a, b, c, d, e, f);
    if (result == -1) result = -errno;
    errno = before;
    return result;
  }
#if defined(__x86_64__) && defined(__LP64__)
  register long r10 __asm__("r10") = d, r8 __asm__("r8") = e, r9 __asm__("r9") = f;
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c), "r"(r10), "r"(r8), "r"(r9) : "rcx", "r11", "memory");
  return number;
#elif defined(__aarch64__) && defined(__LP64__)
  register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c;
  register long x3 __asm__("x3") = d, x4 __asm__("x4") = e, x5 __asm__("x5") = f;
  __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2), "r"(x3), "r"(x4), "r"(x5) : "memory");
  return x0;
#else
#error "only x86-64 and AArch64 are supported"
#endif
}

/* A system call. It returns the negated error number on failure, and leaves errno alone. */
#define SYSCALL(name, ...) SYSCALL_PADDED(SYS_##name, __VA_ARGS__, 0, 0, 0, 0, 0)
#define SYSCALL_PADDED(number, a, b, c, d, e, ...) kernel(number, (long)(a), (long)(b), (long)(c), (long)(d), (long)(e), 0)

/* Turns the result of a system call into that of a C function. */
static long with_errno(long result) {
  if (result >= 0 || result < -4095) return result;
  errno = -result;
  return -1;
}

struct code {
  uintptr_t start, end;
};

static int holds(struct code code, uintptr_t address) { return address >= code.start && address < code.end; }

static struct {
  char actor; /* Zero until introduce_process has run. */
  char table_size; /* 'a' means one slot, 'b' two, 'c' four, and so on. */
  uint64_t *table;
  char log[PATH_MAX];
  char library[PATH_MAX];
  char name[NAME_MAX + 1]; /* Of the program's file. */
  const char *loader;
  int is_go;
  int is_debugger;
  int is_confined; /* Or under another seccomp filter, which does no harm. */
  /* Whether the kernel has reported every call that went round the C library. */
  int is_vouched;
  /* Where rustc's own code is. A call from anywhere else in that process comes from a macro. */
  struct code compiler[16];
  unsigned compiler_parts;
  struct code loader_code, c_library_code;
} self;

static int starts_with(const char *text, const char *prefix) { return strncmp(text, prefix, strlen(prefix)) == 0; }

static char *value_in(char *const *env, const char *prefix) {
  for (; env && *env; env++)
    if (starts_with(*env, prefix)) return *env + strlen(prefix);
  return NULL;
}

static size_t table_slots(void) { return (size_t)1 << (self.table_size - 'a'); }

/* Makes sure that tpkg does not trust the log. The mapping still works where the path does not, as after `chroot`. */
static void lose_record(void) {
  if (self.table) ((char *)(self.table + table_slots()))[COVERED_BYTES - 1] = 1;
  else SYSCALL(unlinkat, AT_FDCWD, self.log, 0);
}

/* Programs close descriptors that they did not open, so the log is opened for each record. */
static void append(char event, char actor, const char *first, const char *separator, const char *second) {
  if (!self.log[0] || (actor == WRAPPER && event != UNFOLLOWED && event != VARIABLE)) return;
  const char head[] = {event, actor};
  struct { /* As `struct iovec`. */
    const void *bytes;
    size_t length;
  } pieces[] = {{head, 2}, {first, strlen(first)}, {separator, strlen(separator)}, {second, strlen(second) + 1}};
  long length = 0, fd = SYSCALL(openat, AT_FDCWD, self.log, O_WRONLY | O_APPEND | O_CLOEXEC);
  for (int i = 0; i < 4; i++) length += pieces[i].length;
  if (fd < 0 || SYSCALL(writev, fd, pieces, 4) != length) lose_record();
  if (fd >= 0) SYSCALL(close, fd);
}

static uint64_t hashed(uint64_t hash, const char *text) {
  for (; *text; text++) hash = (hash ^ (unsigned char)*text) * 0x100000001b3;
  return hash;
}

static void map_table(void) {
  long fd = SYSCALL(openat, AT_FDCWD, self.log, O_RDWR | O_CLOEXEC);
  if (fd < 0) return;
  long at = kernel(SYS_mmap, 0, table_slots() * sizeof *self.table + COVERED_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
  if (at > 0) self.table = (uint64_t *)at;
  SYSCALL(close, fd);
}

/* Like append, but skips a record whose hash is in the table: nine in ten in a C build. A race at worst writes it twice. */
static void record(char event, char actor, const char *first, const char *separator, const char *second) {
  char head[] = {event, actor, 0};
  uint64_t hash = hashed(hashed(hashed(hashed(0xcbf29ce484222325, head), first), separator), second);
  uint64_t *slot = self.table ? &self.table[(hash >> 32) % table_slots()] : NULL;
  if (slot && *slot == hash) return;
  append(event, actor, first, separator, second);
  if (slot) *slot = hash;
}

/* Marks the trace as incomplete, and says why. */
static void give_up(char actor, const char *what, const char *subject) { record(UNFOLLOWED, actor, what, "", subject); }

/* Writes the path of an open directory, and returns whether it has one that fits. */
static int path_of(int fd, char *path, long room) {
  if (fd == AT_FDCWD) return SYSCALL(getcwd, path, room) > 0 && path[0] == '/';
  char link[32] = "/proc/self/fd/";
  int end = strlen(link);
  for (int rest = fd; rest >= 10; rest /= 10) end++;
  for (int rest = fd; link[end] == 0; rest /= 10) link[end--] = '0' + rest % 10;
  long length = SYSCALL(readlinkat, AT_FDCWD, link, path, room - 1);
  path[length > 0 ? length : 0] = 0;
  return path[0] == '/' && length < room - 1;
}

static int is_covered(const char *path) {
  for (const char *dir = self.table ? (char *)(self.table + table_slots()) : ""; *dir; dir += strlen(dir) + 1)
    if (starts_with(path, dir) && !strstr(path + strlen(dir) - 1, "/..")) return 1;
  return 0;
}

static int record_relative(char event, char actor, int dir, const char *path, long room) {
  char base[room];
  if (!path_of(dir, base, room)) return 0;
  record(event, actor, base, base[1] ? "/" : "", path);
  return 1;
}

static void record_path(char event, char actor, int dir, const char *path) {
  if (!self.log[0] || actor == WRAPPER || !path || !*path || (actor == TOOLCHAIN && is_covered(path))) return;
  if (*path == '/') record(event, actor, path, "", "");
  /* The caller's stack may be a small one, so a small buffer is tried first. */
  else if (!record_relative(event, actor, dir, path, 256) && !record_relative(event, actor, dir, path, PATH_MAX))
    give_up(actor, "used a path from an unknown directory: ", path);
}

/* Records a read of a path as `event`, or as ABSENT if nothing is there. Returns `result`. */
static long looked(char event, char actor, int dir, const char *path, long result) {
  if (result == -EFAULT || result == -EBADF) return result;
  record_path(result == -ENOENT || result == -ENOTDIR ? ABSENT : event, actor, dir, path);
  return result;
}

/* Records a change to a path. A failed one is a read: its error tells the caller what is there. */
static long changed(char event, char actor, int dir, const char *path, long result) {
  return looked(result >= 0 ? event : FILE_TYPE, actor, dir, path, result);
}
