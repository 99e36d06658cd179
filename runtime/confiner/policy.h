/*
 * Reads the policy, and makes Landlock's rules from it. Each record is a letter, text and a NUL. The variables come this way
 * so that they do not act on the confiner, as LD_PRELOAD would.
 */

/* Each of the first three gives the rights of those before it too, to all below a path. */
enum record { LIST = 'l', READ = 'r', WRITE = 'w', NETWORK = 'n', VARIABLE = 'v' };

/* Old headers lack these. The numbers of the calls are the same on all processors. */
enum { LANDLOCK_CREATE_RULESET = 444, LANDLOCK_ADD_RULE, LANDLOCK_RESTRICT_SELF };
enum {
  MAY_EXECUTE = 1 << 0,
  MAY_WRITE_FILE = 1 << 1,
  MAY_READ_FILE = 1 << 2,
  MAY_READ_DIR = 1 << 3,
  MAY_MAKE_DEVICE = 1 << 6 | 1 << 11,
  MAY_TRUNCATE = 1 << 14,
  ALL_FILE_RIGHTS = (1 << 15) - 1,
};
enum { FIRST_WITH_TRUNCATE = 3, FIRST_WITH_SCOPES = 6, SOCKETS_AND_SIGNALS = 3, JOBSERVER = 3 };

static struct {
  struct place {
    char right, *path;
    size_t length;
  } *places;
  size_t place_count;
  int has_network;
  char **variables;
} policy;

/* Returns whether the path is known, and has no link in it. */
static int real_path_of(int fd, char path[PATH_MAX]) {
  char link[32];
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  long length = readlink(link, path, PATH_MAX - 1);
  path[length > 0 ? length : 0] = 0;
  return path[0] == '/';
}

/* A path that is not there gets no rule. */
static void add_place(int rules, char right, const char *path) {
  char real[PATH_MAX];
  struct stat status;
  int fd = open(path, O_PATH | O_CLOEXEC);
  if (fd >= 0 && fstat(fd, &status) == 0 && real_path_of(fd, real)) {
    uint64_t rights = right == WRITE  ? ALL_FILE_RIGHTS & ~MAY_MAKE_DEVICE
                      : right == READ ? MAY_EXECUTE | MAY_READ_FILE | MAY_READ_DIR
                                      : MAY_READ_DIR;
    if (!S_ISDIR(status.st_mode)) rights &= MAY_EXECUTE | MAY_WRITE_FILE | MAY_READ_FILE | MAY_TRUNCATE;
    struct __attribute__((packed)) {
      uint64_t rights;
      int32_t fd;
    } rule = {rights, fd};
    if (syscall(LANDLOCK_ADD_RULE, rules, 1, &rule, 0) == 0)
      policy.places[policy.place_count++] = (struct place){right, strdup(real), real[1] ? strlen(real) : 0};
  }
  if (fd >= 0) close(fd);
}

/* Returns the descriptor of the rules. */
static int read_policy(const char *file) {
  long version = require(syscall(LANDLOCK_CREATE_RULESET, NULL, 0, 1), "Landlock");
  if (version < FIRST_WITH_TRUNCATE) give_up("Landlock is older than that of Linux 6.2");
  uint64_t handled[] = {ALL_FILE_RIGHTS, 0, version >= FIRST_WITH_SCOPES ? SOCKETS_AND_SIGNALS : 0};
  int rules = require(syscall(LANDLOCK_CREATE_RULESET, handled, sizeof handled, 0), "Landlock");

  struct stat status;
  int fd = require(open(file, O_RDONLY | O_CLOEXEC), "the policy");
  fstat(fd, &status);
  char *text = calloc(status.st_size + 1, 1), **variable;
  policy.places = calloc(status.st_size / 2 + 1, sizeof *policy.places);
  policy.variables = variable = calloc(status.st_size / 2 + 1, sizeof *variable);
  if (!text || !policy.places || !variable || read(fd, text, status.st_size) != status.st_size) require(-1, "the policy");
  for (char *at = text; *at; at += strlen(at) + 1) {
    if (*at == VARIABLE) *variable++ = at + 1;
    else if (*at == NETWORK) policy.has_network = 1;
    else add_place(rules, *at, at + 1);
  }
  /* The linker opens the jobserver's pipe again, through `/proc`. */
  if (fstat(JOBSERVER, &status) == 0 && S_ISFIFO(status.st_mode)) add_place(rules, WRITE, "/proc/self/fd/3");
  return rules;
}

/* Whether the policy gives a right to a real path. */
static int allows(char right, const char *path) {
  for (const struct place *it = policy.places; it < policy.places + policy.place_count; it++)
    if (it->right >= right && strncmp(path, it->path, it->length) == 0 && (!path[it->length] || path[it->length] == '/'))
      return 1;
  return 0;
}
