/* System calls that are made by number: through the C library's `syscall`, or directly and diverted by dispatch.h. */

/* These have the same numbers on both processors. Old headers lack them. */
enum {
  IO_URING_SETUP = 425,
  OPEN_TREE = 428,
  CLONE3 = 435,
  OPENAT2 = 437,
  FACCESSAT2 = 439,
  FCHMODAT2 = 452,
  /* The calls that were added after this one may take paths. */
  LAST_KNOWN_CALL = 462,
};

static long open_at2(char actor, int dir, const char *path, const uint64_t *how, size_t size) {
  enum { FLAGS, MODE, RESOLVE, RESOLVE_IN_ROOT = 0x10 };
  int existed = exists(dir, path);
  long result = SYSCALL_PADDED(OPENAT2, dir, path, how, size, 0, 0);
  if (result == -EFAULT || result == -EINVAL || result == -ENOSYS) return result;
  if (how[RESOLVE] & RESOLVE_IN_ROOT) give_up(actor, "opened a path below another root: ", path);
  return opened(actor, dir, path, how[FLAGS], existed && keeps_content(how[FLAGS]), result);
}

/* Makes a call and records it. The result is as a C function's. */
static long follow_call(char actor, long number, long a, long b, long c, long d, long e, long f) {
  const char *first = (const char *)a, *second = (const char *)b;
#define CALL kernel(number, a, b, c, d, e, f)
  switch (number) {
#ifdef SYS_open
    case SYS_open: return open_at(actor, AT_FDCWD, first, b, c);
    case SYS_creat: return open_at(actor, AT_FDCWD, first, O_WRONLY | O_CREAT | O_TRUNC, b);
    case SYS_stat: return stat_at(actor, AT_FDCWD, first, (char *)b, 0);
    case SYS_lstat: return stat_at(actor, AT_FDCWD, first, (char *)b, AT_SYMLINK_NOFOLLOW);
    case SYS_readlink: return read_link(actor, AT_FDCWD, first, (char *)b, c);
    case SYS_rename: return rename_at(actor, AT_FDCWD, first, AT_FDCWD, second, 0);
    case SYS_link: return link_at(actor, AT_FDCWD, first, AT_FDCWD, second, 0);
    case SYS_symlink: return with_errno(changed(WRITTEN, actor, AT_FDCWD, second, CALL));
    case SYS_mkdir: return with_errno(changed(DIRECTORY_MADE, actor, AT_FDCWD, first, CALL));
    case SYS_unlink: case SYS_rmdir: return with_errno(changed(DELETED, actor, AT_FDCWD, first, CALL));
    case SYS_chmod: case SYS_mknod: return with_errno(changed(WRITTEN, actor, AT_FDCWD, first, CALL));
    case SYS_access: case SYS_chown: case SYS_lchown: case SYS_utime: case SYS_utimes:
      return with_errno(looked(FILE_TYPE, actor, AT_FDCWD, first, CALL));
    case SYS_getdents: record_path(LISTING, actor, a, "."); break;
#endif
    case SYS_openat: return open_at(actor, a, second, c, d);
    case OPENAT2: return with_errno(open_at2(actor, a, second, (const uint64_t *)c, d));
    case SYS_statx: return statx_at(actor, a, second, c, d, (char *)e);
    case SYS_newfstatat: return stat_at(actor, a, second, (char *)c, d);
    case SYS_readlinkat: return read_link(actor, a, second, (char *)c, d);
    case SYS_renameat: case SYS_renameat2: return rename_at(actor, a, second, c, (const char *)d, number == SYS_renameat ? 0 : e);
    case SYS_linkat: return link_at(actor, a, second, c, (const char *)d, e);
    case SYS_symlinkat: return with_errno(changed(WRITTEN, actor, b, (const char *)c, CALL));
    case SYS_mkdirat: return with_errno(changed(DIRECTORY_MADE, actor, a, second, CALL));
    case SYS_unlinkat: return with_errno(changed(DELETED, actor, a, second, CALL));
    case SYS_truncate: return with_errno(changed(WRITTEN, actor, AT_FDCWD, first, CALL));
    case SYS_mknodat: case SYS_fchmodat: case FCHMODAT2: return with_errno(changed(WRITTEN, actor, a, second, CALL));
    case SYS_faccessat: case FACCESSAT2: case SYS_fchownat: case SYS_utimensat:
      return with_errno(looked(FILE_TYPE, actor, a, second, CALL));
    case SYS_statfs: return with_errno(looked(FILE_TYPE, actor, AT_FDCWD, first, CALL));
    case SYS_chdir: looked(FILE_TYPE, actor, AT_FDCWD, first, SYSCALL(faccessat, AT_FDCWD, first, F_OK)); break;
    case SYS_getdents64: record_path(LISTING, actor, a, "."); break;
    case SYS_socket: give_up(actor, "opened a socket", ""); break;
    default:
      if (number <= LAST_KNOWN_CALL) break;
      /* fall through */
    case SYS_execve: case SYS_execveat: case IO_URING_SETUP: case SYS_name_to_handle_at: case SYS_inotify_add_watch:
    case SYS_mount: case OPEN_TREE: case SYS_chroot: case SYS_pivot_root:
    case SYS_getxattr: case SYS_lgetxattr: case SYS_listxattr: case SYS_llistxattr:
      give_up(actor, "made a system call that cannot be followed", "");
  }
  return with_errno(CALL);
#undef CALL
}

/*
 * The loader's search for a library that a running program asks for. Its index of the system's libraries matters only if
 * the search fails, which tpkg can tell from the names that were sought.
 */
static long follow_loader(long number, long a, long b, long c, long d, long e, long f) {
  const char *path = (const char *)b;
  long result = kernel(number, a, b, c, d, e, f);
  if (number != SYS_openat || strcmp(path, "/etc/ld.so.cache") == 0 || is_covered(path)) return result;
  if (result == -ENOENT) record(LIBRARY_SOUGHT, self.actor, file_name(path), "", "");
  return looked(CONTENT, self.actor, a, path, result);
}
