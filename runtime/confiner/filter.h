/* The seccomp filter, which sorts the system calls into those that go on, those that fail, and those that the confiner answers. */

#if defined(__x86_64__) && defined(__LP64__)
#define NATIVE_CALLS AUDIT_ARCH_X86_64
#elif defined(__aarch64__) && defined(__LP64__) && defined(__AARCH64EL__)
#define NATIVE_CALLS AUDIT_ARCH_AARCH64
#else
#error "only x86-64 and AArch64 are supported"
#endif

/* Later calls, such as `setxattrat`, fail as on an older kernel, since nobody has checked what they reach. */
enum { LAST_KNOWN_CALL = 462, IO_URING_SETUP = 425 };

static const int ANSWERED[] = {
#ifdef SYS_open
    SYS_open, SYS_creat, SYS_mkdir, SYS_mknod, SYS_symlink, SYS_unlink, SYS_rmdir, SYS_link, SYS_rename,
    SYS_chmod, SYS_chown, SYS_lchown, SYS_utime, SYS_utimes, SYS_futimesat,
#endif
    SYS_openat, OPENAT2, SYS_execve, SYS_execveat, SYS_truncate, SYS_mkdirat, SYS_mknodat, SYS_symlinkat, SYS_unlinkat,
    SYS_linkat, SYS_renameat, SYS_renameat2, SYS_fchmod, SYS_fchmodat, FCHMODAT2, SYS_fchown, SYS_fchownat, SYS_utimensat,
    SYS_connect, SYS_bind, SYS_sendto, SYS_sendmsg, SYS_sendmmsg,
};

/* io_uring would go round the filter. The others reach the user's keys, and the memory and messages of other processes. */
static const int ABSENT[] = {
    IO_URING_SETUP, SYS_bpf, SYS_perf_event_open, SYS_keyctl, SYS_add_key, SYS_request_key, SYS_shmget, SYS_shmat, SYS_shmctl,
    SYS_msgget, SYS_msgsnd, SYS_msgrcv, SYS_msgctl, SYS_semget, SYS_semop, SYS_semtimedop, SYS_semctl, SYS_mq_open, SYS_mq_unlink,
};

static const int ATTRIBUTE_CHANGES[] = {
    SYS_setxattr, SYS_lsetxattr, SYS_fsetxattr, SYS_removexattr, SYS_lremovexattr, SYS_fremovexattr,
};

/* Typing into the terminal, and changing a file through a descriptor that only reads it: its flags, attributes and verity. */
static const uint32_t REFUSED_REQUESTS[] = {TIOCSTI, TIOCLINUX, 0x40086602, 0x401c5820, 0x40806685};

static struct sock_filter steps[256];
static unsigned short step_count;

#define STEP(code, value, if_true, if_false) (steps[step_count++] = (struct sock_filter){code, if_true, if_false, value})
#define LOAD(field) STEP(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, field), 0, 0)
#define RETURN(action) STEP(BPF_RET | BPF_K, action, 0, 0)
#define FAIL(error) (SECCOMP_RET_ERRNO | error)
/* Skips that many steps unless the loaded value is this one. */
#define ONLY_IF(value, skipped) STEP(BPF_JMP | BPF_JEQ | BPF_K, value, 0, skipped)
#define WHEN(value, action) (ONLY_IF(value, 1), RETURN(action))
#define WHEN_ANY(values, action) \
  for (size_t i = 0; i < COUNT(values); i++) WHEN(values[i], action)

/* Returns the descriptor on which the calls to answer arrive. */
static int install_filter(void) {
  LOAD(arch);
  STEP(BPF_JMP | BPF_JEQ | BPF_K, NATIVE_CALLS, 1, 0);
  RETURN(FAIL(ENOSYS));
  LOAD(nr);
  STEP(BPF_JMP | BPF_JGT | BPF_K, LAST_KNOWN_CALL, 0, 1);
  RETURN(FAIL(ENOSYS));
  WHEN_ANY(ANSWERED, SECCOMP_RET_USER_NOTIF);
  WHEN_ANY(ABSENT, FAIL(ENOSYS));
  WHEN_ANY(ATTRIBUTE_CHANGES, FAIL(EOPNOTSUPP));

  ONLY_IF(SYS_socket, 6);
  LOAD(args[0]);
  WHEN(AF_INET, policy.has_network ? SECCOMP_RET_ALLOW : SECCOMP_RET_USER_NOTIF);
  WHEN(AF_INET6, policy.has_network ? SECCOMP_RET_ALLOW : SECCOMP_RET_USER_NOTIF);
  RETURN(SECCOMP_RET_USER_NOTIF);

  /* One of a pair of datagram sockets can still send to any other. */
  ONLY_IF(SYS_socketpair, 9);
  LOAD(args[0]);
  ONLY_IF(AF_UNIX, 6);
  LOAD(args[1]);
  STEP(BPF_ALU | BPF_AND | BPF_K, 0xf, 0, 0);
  WHEN(SOCK_STREAM, SECCOMP_RET_ALLOW);
  WHEN(SOCK_SEQPACKET, SECCOMP_RET_ALLOW);
  RETURN(FAIL(EACCES));

  /* A process that could not be read would keep its denials out of the report. */
  ONLY_IF(SYS_prctl, 4);
  LOAD(args[0]);
  WHEN(PR_SET_DUMPABLE, FAIL(0));
  RETURN(SECCOMP_RET_ALLOW);

  ONLY_IF(SYS_ioctl, 1 + 2 * COUNT(REFUSED_REQUESTS));
  LOAD(args[1]);
  WHEN_ANY(REFUSED_REQUESTS, FAIL(ENOTTY));
  RETURN(SECCOMP_RET_ALLOW);

  /* With this, only a fatal signal interrupts a call that is being answered. */
  enum { WAIT_KILLABLE = 1 << 5 };
  int flags = SECCOMP_FILTER_FLAG_NEW_LISTENER | SECCOMP_FILTER_FLAG_SPEC_ALLOW | WAIT_KILLABLE;
  return require(syscall(SYS_seccomp, SECCOMP_SET_MODE_FILTER, flags, &(struct sock_fprog){step_count, steps}), "seccomp");
}
