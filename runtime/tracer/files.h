/* Hooks for the C library's functions on files and directories. */

static int exists(int dir, const char *path) { return SYSCALL(faccessat, dir, path, F_OK) == 0; }

/* Whether these flags open a file to edit it in place, so that its old content matters. */
static int keeps_content(int flags) {
  if (flags & (O_TRUNC | O_EXCL)) return 0;
  return (flags & O_ACCMODE) == O_RDWR || ((flags & O_ACCMODE) == O_WRONLY && !(flags & O_APPEND));
}

static long opened(char actor, int dir, const char *path, int flags, int existed, long result) {
  if (flags & (O_DIRECTORY | O_PATH)) return looked(FILE_TYPE, actor, dir, path, result);
  if ((flags & O_ACCMODE) == O_RDONLY && !(flags & O_CREAT)) return looked(CONTENT, actor, dir, path, result);
  if (existed && result >= 0) record_path(CONTENT, actor, dir, path);
  return changed((flags & (O_APPEND | O_TRUNC)) == O_APPEND ? APPENDED : WRITTEN, actor, dir, path, result);
}

static long open_at(char actor, int dir, const char *path, int flags, long mode) {
  /* The confiner is woken for each open, and most of a C compiler's find nothing. It is not woken for a look. */
  if (self.is_confined && !(flags & (O_CREAT | O_NOFOLLOW)) && SYSCALL(faccessat, dir, path, F_OK) == -ENOENT)
    return with_errno(opened(actor, dir, path, flags, 0, -ENOENT));
  int existed = keeps_content(flags) && exists(dir, path);
  return with_errno(opened(actor, dir, path, flags, existed, SYSCALL(openat, dir, path, flags, mode)));
}

/* The mode is a variadic argument, which both processors pass as they would a named one. */
HOOK(int, open, const char *path, int flags, long mode) { return open_at(ACTOR, AT_FDCWD, path, flags, mode); }
HOOK(int, openat, int dir, const char *path, int flags, long mode) { return open_at(ACTOR, dir, path, flags, mode); }
HOOK(int, creat, const char *path, long mode) { return open_at(ACTOR, AT_FDCWD, path, O_WRONLY | O_CREAT | O_TRUNC, mode); }
ALIAS(open64, open) ALIAS(__open_2, open) ALIAS(__open64_2, open) ALIAS(creat64, creat)
ALIAS(openat64, openat) ALIAS(__openat_2, openat) ALIAS(__openat64_2, openat)

static int flags_of(const char *mode) {
  int access = strchr(mode, '+') ? O_RDWR : *mode == 'r' ? O_RDONLY : O_WRONLY;
  return access | (*mode == 'w' ? O_CREAT | O_TRUNC : *mode == 'a' ? O_CREAT | O_APPEND : 0);
}

#define OPEN_STREAM(call)                                                            \
  int flags = flags_of(mode), existed = keeps_content(flags) && exists(AT_FDCWD, path); \
  void *opening = call;                                                              \
  opened(ACTOR, AT_FDCWD, path, flags, existed, opening ? 0 : -errno);               \
  return opening;

HOOK(void *, fopen, const char *path, const char *mode) { OPEN_STREAM(NEXT(fopen, "")(path, mode)) }
HOOK(void *, freopen, const char *path, const char *mode, void *stream) { OPEN_STREAM(NEXT(freopen, "")(path, mode, stream)) }
ALIAS(fopen64, fopen) ALIAS(freopen64, freopen)

/* Types, sizes and links. The mode is copied because a buffer may be misaligned. */

static long stat_at(char actor, int dir, const char *path, char *stats, int flags) {
  long result = SYSCALL(newfstatat, dir, path, stats, flags);
  mode_t mode = 0;
  if (result == 0) memcpy(&mode, stats + offsetof(struct stat, st_mode), sizeof mode);
  return with_errno(looked(S_ISLNK(mode) ? LINK : SIZE, actor, dir, path, result));
}

static long statx_at(char actor, int dir, const char *path, int flags, unsigned mask, char *stats) {
  enum { MODE_OFFSET = 28 };
  long result = SYSCALL(statx, dir, path, flags, mask, stats);
  uint16_t mode = 0;
  if (result == 0) memcpy(&mode, stats + MODE_OFFSET, sizeof mode);
  return with_errno(looked(S_ISLNK(mode) ? LINK : SIZE, actor, dir, path, result));
}

HOOK(int, stat, const char *path, void *stats) { return stat_at(ACTOR, AT_FDCWD, path, stats, 0); }
HOOK(int, lstat, const char *path, void *stats) { return stat_at(ACTOR, AT_FDCWD, path, stats, AT_SYMLINK_NOFOLLOW); }
HOOK(int, fstatat, int dir, const char *path, void *stats, int flags) { return stat_at(ACTOR, dir, path, stats, flags); }
HOOK(int, __xstat, UNUSED int version, const char *path, void *stats) { return stat_at(ACTOR, AT_FDCWD, path, stats, 0); }
HOOK(int, __lxstat, UNUSED int version, const char *path, void *stats) { return stat_at(ACTOR, AT_FDCWD, path, stats, AT_SYMLINK_NOFOLLOW); }
HOOK(int, __fxstatat, UNUSED int version, int dir, const char *path, void *stats, int flags) { return stat_at(ACTOR, dir, path, stats, flags); }
HOOK(int, statx, int dir, const char *path, int flags, unsigned mask, void *stats) { return statx_at(ACTOR, dir, path, flags, mask, stats); }
ALIAS(stat64, stat) ALIAS(lstat64, lstat) ALIAS(fstatat64, fstatat)
ALIAS(__xstat64, __xstat) ALIAS(__lxstat64, __lxstat) ALIAS(__fxstatat64, __fxstatat)

#define PROBE(dir, path, call)                                  \
  int result = call;                                            \
  looked(FILE_TYPE, ACTOR, dir, path, result < 0 ? -errno : 0); \
  return result;

HOOK(int, access, const char *path, int mode) { PROBE(AT_FDCWD, path, with_errno(SYSCALL(faccessat, AT_FDCWD, path, mode))) }
HOOK(int, faccessat, int dir, const char *path, int mode, int flags) { PROBE(dir, path, NEXT(faccessat, "")(dir, path, mode, flags)) }
HOOK(int, eaccess, const char *path, int mode) { PROBE(AT_FDCWD, path, NEXT(eaccess, "")(path, mode)) }
HOOK(int, statfs, const char *path, void *stats) { PROBE(AT_FDCWD, path, with_errno(SYSCALL(statfs, path, stats))) }
HOOK(int, statvfs, const char *path, void *stats) { PROBE(AT_FDCWD, path, NEXT(statvfs, "")(path, stats)) }
ALIAS(euidaccess, eaccess) ALIAS(statfs64, statfs) ALIAS(statvfs64, statvfs)

HOOK(int, chdir, const char *path) {
  looked(FILE_TYPE, ACTOR, AT_FDCWD, path, SYSCALL(faccessat, AT_FDCWD, path, F_OK));
  return with_errno(SYSCALL(chdir, path));
}

static long read_link(char actor, int dir, const char *path, char *target, size_t size) {
  return with_errno(looked(LINK, actor, dir, path, SYSCALL(readlinkat, dir, path, target, size)));
}

HOOK(long, readlink, const char *path, char *target, size_t size) { return read_link(ACTOR, AT_FDCWD, path, target, size); }
HOOK(long, readlinkat, int dir, const char *path, char *target, size_t size) { return read_link(ACTOR, dir, path, target, size); }
ALIAS(__readlink_chk, readlink) ALIAS(__readlinkat_chk, readlinkat)

__attribute__((visibility("default"))) char *hook_realpath(const char *path, char *buffer) __asm__("realpath");
static char *resolve(char actor, const char *path, char *buffer) {
  char *real = NEXT(realpath, "GLIBC_2.3")(path, buffer);
  looked(REALPATH, actor, AT_FDCWD, path, real ? 0 : -errno);
  return real;
}

char *hook_realpath(const char *path, char *buffer) { return resolve(ACTOR, path, buffer); }
HOOK(char *, canonicalize_file_name, const char *path) { return resolve(ACTOR, path, NULL); }
ALIAS(__realpath_chk, realpath)

/* Listings. */

HOOK(void *, opendir, const char *path) {
  void *dir = NEXT(opendir, "")(path);
  looked(LISTING, ACTOR, AT_FDCWD, path, dir ? 0 : -errno);
  return dir;
}

HOOK(void *, fdopendir, int fd) {
  record_path(LISTING, ACTOR, fd, ".");
  return NEXT(fdopendir, "")(fd);
}

HOOK(long, getdents64, int fd, void *entries, size_t size) {
  record_path(LISTING, ACTOR, fd, ".");
  return with_errno(SYSCALL(getdents64, fd, entries, size));
}

HOOK(int, scandir, const char *path, void *names, void *filter, void *compare) {
  int count = NEXT(scandir, "")(path, names, filter, compare);
  looked(LISTING, ACTOR, AT_FDCWD, path, count < 0 ? -errno : 0);
  return count;
}
ALIAS(scandir64, scandir)

/* These read directories without calling a hook, except glob with GLOB_ALTDIRFUNC, which is how make calls it. */
HOOK(int, glob, const char *pattern, int flags, void *on_error, void *found) {
  enum { ALTDIRFUNC = 1 << 9 };
  if (!(flags & ALTDIRFUNC)) give_up(ACTOR, "called ", "glob");
  return NEXT(glob, "GLIBC_2.27")(pattern, flags, on_error, found);
}
ALIAS(glob64, glob)

#define UNSEEN(name, version)                                  \
  HOOK(long, name, long a, long b, long c, long d, long e) {   \
    give_up(ACTOR, "called ", #name);                          \
    return NEXT(name, version)(a, b, c, d, e);                 \
  }
UNSEEN(ftw, "") UNSEEN(nftw, "GLIBC_2.3.3") UNSEEN(fts_open, "") UNSEEN(scandirat, "") UNSEEN(wordexp, "")
ALIAS(ftw64, ftw) ALIAS(nftw64, nftw) ALIAS(fts64_open, fts_open) ALIAS(scandirat64, scandirat)

/* Changes. */

#define CHANGE(event, dir, path, ...) return with_errno(changed(event, ACTOR, dir, path, SYSCALL(__VA_ARGS__)));

HOOK(int, mkdir, const char *path, long mode) { CHANGE(DIRECTORY_MADE, AT_FDCWD, path, mkdirat, AT_FDCWD, path, mode) }
HOOK(int, mkdirat, int dir, const char *path, long mode) { CHANGE(DIRECTORY_MADE, dir, path, mkdirat, dir, path, mode) }
HOOK(int, mkfifo, const char *path, int mode) { CHANGE(WRITTEN, AT_FDCWD, path, mknodat, AT_FDCWD, path, mode | S_IFIFO) }
HOOK(int, mkfifoat, int dir, const char *path, int mode) { CHANGE(WRITTEN, dir, path, mknodat, dir, path, mode | S_IFIFO) }
HOOK(int, chmod, const char *path, long mode) { CHANGE(WRITTEN, AT_FDCWD, path, fchmodat, AT_FDCWD, path, mode) }
HOOK(int, truncate, const char *path, long length) { CHANGE(WRITTEN, AT_FDCWD, path, truncate, path, length) }
HOOK(int, symlink, const char *target, const char *path) { CHANGE(WRITTEN, AT_FDCWD, path, symlinkat, target, AT_FDCWD, path) }
HOOK(int, symlinkat, const char *target, int dir, const char *path) { CHANGE(WRITTEN, dir, path, symlinkat, target, dir, path) }
HOOK(int, unlink, const char *path) { CHANGE(DELETED, AT_FDCWD, path, unlinkat, AT_FDCWD, path, 0) }
HOOK(int, unlinkat, int dir, const char *path, int flags) { CHANGE(DELETED, dir, path, unlinkat, dir, path, flags) }
HOOK(int, rmdir, const char *path) { CHANGE(DELETED, AT_FDCWD, path, unlinkat, AT_FDCWD, path, AT_REMOVEDIR) }
ALIAS(truncate64, truncate)

HOOK(int, fchmodat, int dir, const char *path, int mode, int flags) {
  int result = NEXT(fchmodat, "")(dir, path, mode, flags);
  return with_errno(changed(WRITTEN, ACTOR, dir, path, result < 0 ? -errno : 0));
}

HOOK(int, remove, const char *path) {
  long result = SYSCALL(unlinkat, AT_FDCWD, path, 0);
  if (result == -EISDIR) result = SYSCALL(unlinkat, AT_FDCWD, path, AT_REMOVEDIR);
  return with_errno(changed(DELETED, ACTOR, AT_FDCWD, path, result));
}

static long link_at(char actor, int from_dir, const char *from, int dir, const char *path, int flags) {
  looked(CONTENT, actor, from_dir, from, SYSCALL(faccessat, from_dir, from, F_OK));
  long result = SYSCALL(linkat, from_dir, from, dir, path, flags);
  return with_errno(result == -ENOENT ? result : changed(WRITTEN, actor, dir, path, result));
}

HOOK(int, link, const char *from, const char *path) { return link_at(ACTOR, AT_FDCWD, from, AT_FDCWD, path, 0); }
HOOK(int, linkat, int from_dir, const char *from, int dir, const char *path, int flags) { return link_at(ACTOR, from_dir, from, dir, path, flags); }

static long rename_at(char actor, int from_dir, const char *from, int dir, const char *path, unsigned flags) {
  long result = SYSCALL(renameat2, from_dir, from, dir, path, flags);
  if (result == 0) record_path(MOVED_IN, actor, dir, path);
  changed(DELETED, actor, from_dir, from, result == 0 || !exists(from_dir, from) ? result : -EPERM);
  return with_errno(result);
}

HOOK(int, rename, const char *from, const char *path) { return rename_at(ACTOR, AT_FDCWD, from, AT_FDCWD, path, 0); }
HOOK(int, renameat, int from_dir, const char *from, int dir, const char *path) { return rename_at(ACTOR, from_dir, from, dir, path, 0); }
HOOK(int, renameat2, int from_dir, const char *from, int dir, const char *path, unsigned flags) { return rename_at(ACTOR, from_dir, from, dir, path, flags); }

/* These take one to three arguments. Passing on all three is harmless. */
#define TEMPORARY_FILE(name)                                            \
  HOOK(int, name, char *path, int second, int third) {                  \
    int fd = NEXT(name, "")(path, second, third);                       \
    if (fd >= 0) record_path(WRITTEN, ACTOR, AT_FDCWD, path);           \
    return fd;                                                          \
  }                                                                     \
  ALIAS(name##64, name)
TEMPORARY_FILE(mkstemp) TEMPORARY_FILE(mkstemps) TEMPORARY_FILE(mkostemp) TEMPORARY_FILE(mkostemps)

HOOK(char *, mkdtemp, char *path) {
  char *made = NEXT(mkdtemp, "")(path);
  if (made) record_path(DIRECTORY_MADE, ACTOR, AT_FDCWD, path);
  return made;
}

/* Data from a socket cannot be checked later, so the trace is incomplete. */

HOOK(int, socket, int domain, int type, int protocol) {
  give_up(ACTOR, "opened a socket", "");
  return with_errno(SYSCALL(socket, domain, type, protocol));
}
UNSEEN(getaddrinfo, "") UNSEEN(gethostbyname, "")
