/*
 * Answers the calls that name files. Landlock decides most of them, so they are only looked at for the report. It does not
 * cover a change of mode, owner or times: the confiner makes that itself, on the very file that it has checked.
 */

enum { FCHMODAT2 = 452, OPENAT2 = 437 };

/* Landlock keeps these files of other processes closed. */
static int is_of_other_process(const char *path) {
  int process, length = 0;
  if (sscanf(path, "/proc/%d/%n", &process, &length) < 1 || length == 0 || !parent_of(process)) return 0;
  static const char *const closed[] = {"environ", "mem", "maps", "fd/", "root", "cwd"};
  for (size_t i = 0; i < COUNT(closed); i++)
    if (after(closed[i], path + length)) return !is_confined(process);
  return 0;
}

/* For a change to the directory that holds `name`. */
static void check_entry(char finding, int dir, char *name) {
  char real[2 * PATH_MAX];
  for (size_t length = strlen(name); length > 1 && name[length - 1] == '/';) name[--length] = 0;
  char *slash = strrchr(name, '/'), *last = slash ? slash + 1 : name;
  if (slash) *slash = 0;
  int parent = resolve(dir, !slash ? "." : slash == name ? "/" : name, O_DIRECTORY);
  if (parent < 0) return;
  struct stat status;
  /* The kernel says that a directory is there already before it asks Landlock. */
  int is_made = finding == NEW_DIRECTORY_DENIED && fstatat(parent, last, &status, AT_SYMLINK_NOFOLLOW) == 0;
  if (!is_made && real_path_of(parent, real) && !allows(WRITE, real)) {
    strcat(strcat(real, real[1] ? "/" : ""), last);
    report(finding, real);
  }
  close(parent);
}

static void check_change(char finding, int dir, uint64_t address, int must_exist) {
  char name[PATH_MAX];
  if (!fetch_text(name, address)) return;
  int fd = must_exist ? resolve(dir, name, O_NOFOLLOW) : -1;
  if (fd >= 0) close(fd);
  if (fd >= 0 || !must_exist) check_entry(finding, dir, name);
}

static void check_open(int dir, uint64_t address, int flags) {
  char name[PATH_MAX], real[PATH_MAX];
  if ((flags & O_PATH) || !fetch_text(name, address) || after("/dev/std", name)) return;
  if (after("/proc/", name) && is_of_other_process(name)) return report(PROCESS_DENIED, name);
  int fd = resolve(dir, name, flags & O_NOFOLLOW);
  if (fd < 0) {
    if (errno == ENOENT && (flags & O_CREAT)) check_entry(flags & O_EXCL ? ENTRY_DENIED : WRITE_DENIED, dir, name);
    return;
  }
  int writes = (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC);
  struct stat status;
  if (real_path_of(fd, real) && !allows(writes ? WRITE : READ, real) && fstat(fd, &status) == 0 && status.st_nlink > 0)
    if (writes || !S_ISDIR(status.st_mode) || !allows(LIST, real)) report(writes ? WRITE_DENIED : READ_DENIED, real);
  close(fd);
}

/* With neither a mode nor times, it is a change of owner. That is skipped, since only root could make one. */
static long change_status(int dir, uint64_t address, int flags, const mode_t *mode, const struct timespec *times) {
  char name[PATH_MAX] = "", real[PATH_MAX], link[32];
  if (address && !fetch_text(name, address)) return -EFAULT;
  if (address && !*name && !(flags & AT_EMPTY_PATH)) return -ENOENT;
  int fd = resolve(dir, name, flags & AT_SYMLINK_NOFOLLOW ? O_NOFOLLOW : 0);
  if (fd < 0) return -errno;
  struct stat status;
  long result = 0;
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  if (fstat(fd, &status) != 0 || S_ISCHR(status.st_mode) || !real_path_of(fd, real)) result = -EPERM;
  else if (status.st_nlink > 0 && !allows(WRITE, real)) result = -EACCES;
  else if (mode && S_ISLNK(status.st_mode)) result = -EOPNOTSUPP;
  else if (mode && chmod(link, *mode & ~S_ISUID & ~S_ISGID) != 0) result = -errno;
  else if (times && utimensat(AT_FDCWD, link, times, 0) != 0) result = -errno;
  else return close(fd), 0;
  if (result == -EACCES) report(WRITE_DENIED, real);
  close(fd);
  return result;
}

static long change_mode(int dir, uint64_t address, int flags, mode_t mode) {
  return change_status(dir, address, flags, &mode, NULL);
}

/* `unit` is how many nanoseconds the second field of each time counts, or zero if there is no such field. */
static long change_times(int dir, uint64_t address, int flags, uint64_t given, long unit) {
  struct timespec times[2] = {{0, UTIME_NOW}, {0, UTIME_NOW}};
  long fields[4], size = (unit ? 4 : 2) * sizeof *fields;
  if (given && fetch(fields, given, size) != size) return -EFAULT;
  for (int i = 0; given && i < 2; i++)
    times[i] = unit ? (struct timespec){fields[2 * i], fields[2 * i + 1] * unit} : (struct timespec){fields[i], 0};
  return change_status(dir, address, flags, NULL, times);
}

static long answer_file_call(void) {
  const uint64_t a = ARGUMENT(0), b = ARGUMENT(1), c = ARGUMENT(2), d = ARGUMENT(3), e = ARGUMENT(4);
  uint64_t flags;
  switch (call.data.nr) {
#ifdef SYS_open
    case SYS_open: check_open(AT_FDCWD, a, b); break;
    case SYS_creat: check_open(AT_FDCWD, a, O_WRONLY | O_CREAT); break;
    case SYS_mkdir: check_change(NEW_DIRECTORY_DENIED, AT_FDCWD, a, 0); break;
    case SYS_mknod: check_change(ENTRY_DENIED, AT_FDCWD, a, 0); break;
    case SYS_symlink: check_change(ENTRY_DENIED, AT_FDCWD, b, 0); break;
    case SYS_unlink: case SYS_rmdir: check_change(ENTRY_DENIED, AT_FDCWD, a, 1); break;
    case SYS_link: case SYS_rename:
      check_change(ENTRY_DENIED, AT_FDCWD, a, 1);
      check_change(ENTRY_DENIED, AT_FDCWD, b, 0);
      break;
    case SYS_chmod: return change_mode(AT_FDCWD, a, 0, b);
    case SYS_chown: return change_status(AT_FDCWD, a, 0, NULL, NULL);
    case SYS_lchown: return change_status(AT_FDCWD, a, AT_SYMLINK_NOFOLLOW, NULL, NULL);
    case SYS_utime: return change_times(AT_FDCWD, a, 0, b, 0);
    case SYS_utimes: return change_times(AT_FDCWD, a, 0, b, 1000);
    case SYS_futimesat: return change_times(a, b, 0, c, 1000);
#endif
    case SYS_openat: check_open(a, b, c); break;
    case OPENAT2: if (fetch(&flags, c, sizeof flags) > 0) check_open(a, b, flags); break;
    case SYS_execve: check_open(AT_FDCWD, a, O_RDONLY); break;
    case SYS_execveat: check_open(a, b, O_RDONLY); break;
    case SYS_truncate: check_open(AT_FDCWD, a, O_WRONLY); break;
    case SYS_mkdirat: check_change(NEW_DIRECTORY_DENIED, a, b, 0); break;
    case SYS_mknodat: check_change(ENTRY_DENIED, a, b, 0); break;
    case SYS_symlinkat: check_change(ENTRY_DENIED, b, c, 0); break;
    case SYS_unlinkat: check_change(ENTRY_DENIED, a, b, 1); break;
    case SYS_linkat: case SYS_renameat: case SYS_renameat2:
      check_change(ENTRY_DENIED, a, b, 1);
      check_change(ENTRY_DENIED, c, d, 0);
      break;
    case SYS_fchmod: return change_mode(a, 0, 0, b);
    case SYS_fchmodat: return change_mode(a, b, 0, c);
    case FCHMODAT2: return change_mode(a, b, d, c);
    case SYS_fchown: return change_status(a, 0, 0, NULL, NULL);
    case SYS_fchownat: return change_status(a, b, e, NULL, NULL);
    case SYS_utimensat: return change_times(a, b, d, c, 1);
    default: return -ENOSYS;
  }
  return GO_ON;
}
