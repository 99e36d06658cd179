/*
 * Has the kernel vouch for the trace. With its "syscall user dispatch", any system call from outside the C library raises
 * SIGSYS instead, and the handler records the call and makes it. That needs no privilege and takes none away.
 *
 * The kernel forgets the setting in each new thread and process, and kills a thread that has blocked the signal. So the hooks
 * here renew it, keep SIGSYS out of every mask, and hold the program's own action for that signal aside.
 */

enum { SET_DISPATCH = 59, DISPATCH_ON = 1, DISPATCHED_CALL = 2, LET_THROUGH = 0, DIVERT = 1 };

static struct {
  /* The process whose threads are diverted, or zero. A child of `vfork` shares this memory, but not the setting. */
  long process;
  /* The kernel reads this at each call. */
  volatile char selector;
  struct sigaction programs_action;
  int (*sigaction)(int, const struct sigaction *, struct sigaction *);
} dispatch;

static int divert_this_thread(void) {
  struct code allowed = self.c_library_code;
  uint64_t signals = 1 << (SIGSYS - 1);
  if (SYSCALL(prctl, SET_DISPATCH, DISPATCH_ON, allowed.start, allowed.end - allowed.start, &dispatch.selector)) return 0;
  return SYSCALL(rt_sigprocmask, SIG_UNBLOCK, &signals, NULL, sizeof signals) == 0;
}

static void divert_new_process(void) {
  dispatch.process = SYSCALL(getpid, 0);
  if (!divert_this_thread()) self.is_vouched = 0;
}

/* Whether a call changes the thread's signals, stack or existence, so that it cannot be made from a handler. */
static int needs_own_context(long number) {
  switch (number) {
#ifdef SYS_fork
    case SYS_fork: case SYS_vfork: case SYS_arch_prctl:
#endif
    case SYS_clone: case CLONE3: case SYS_rt_sigreturn: case SYS_rt_sigaction: case SYS_rt_sigprocmask:
    case SYS_rt_sigsuspend: case SYS_sigaltstack: case SYS_seccomp: case SYS_pkey_alloc:
      return 1;
  }
  return 0;
}

static void stop_diverting(char actor) {
  dispatch.selector = LET_THROUGH;
  give_up(actor, "manages signals or threads without the C library", "");
}

/* Treats a SIGSYS that the dispatch did not raise as the program has asked. */
static void pass_signal_on(siginfo_t *info, void *context) {
  struct sigaction action = dispatch.programs_action;
  if (action.sa_handler == SIG_IGN) return;
  if (action.sa_flags & SA_RESETHAND) dispatch.programs_action.sa_handler = SIG_DFL;
  if (action.sa_handler != SIG_DFL) return action.sa_sigaction(SIGSYS, info, context);
  dispatch.sigaction(SIGSYS, &action, NULL);
  raise(SIGSYS);
}

static void on_diverted_call(UNUSED int signal, siginfo_t *info, void *context) {
  if (info->si_code != DISPATCHED_CALL) return pass_signal_on(info, context);
#ifdef __x86_64__
  enum { NATIVE_CALLS = (int)0xc000003e, INSTRUCTION_BYTES = 2 };
  greg_t *r = ((ucontext_t *)context)->uc_mcontext.gregs;
  int before = errno;
  long number = info->si_syscall;
  char actor = actor_at((void *)r[REG_RIP]);
  if ((int)info->si_arch != NATIVE_CALLS || needs_own_context(number)) {
    stop_diverting(actor);
    r[REG_RIP] -= INSTRUCTION_BYTES;
  } else if (holds(self.loader_code, r[REG_RIP])) {
    r[REG_RAX] = follow_loader(number, r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8], r[REG_R9]);
  } else {
    long result = follow_call(actor, number, r[REG_RDI], r[REG_RSI], r[REG_RDX], r[REG_R10], r[REG_R8], r[REG_R9]);
    r[REG_RAX] = result == -1 ? -errno : result;
  }
  errno = before;
#endif
}

/* Before 2.34 the C library was several files, and the kernel exempts only one range of addresses. */
#if defined(__x86_64__) && __GLIBC_PREREQ(2, 34)
#define CAN_DIVERT 1
#else
#define CAN_DIVERT 0
#endif

int pthread_atfork(void (*)(void), void (*)(void), void (*)(void));

static void start_diverting(void) {
  if (!CAN_DIVERT || !self.log[0] || self.actor == WRAPPER || self.is_go || dispatch.sigaction) return;
  void *c_syscall = dlsym(RTLD_NEXT, "syscall");
  dispatch.sigaction = dlsym(RTLD_NEXT, "sigaction");
  dispatch.sigaction(SIGSYS, NULL, &dispatch.programs_action);
  /* An ignored signal stays ignored in the programs that this one starts, and a handled one does not. */
  if (!holds(self.c_library_code, (uintptr_t)c_syscall) || dispatch.programs_action.sa_handler == SIG_IGN) return;
  if (!divert_this_thread()) return;
  struct sigaction action = {.sa_sigaction = on_diverted_call, .sa_flags = SA_SIGINFO | SA_NODEFER | SA_RESTART};
  dispatch.sigaction(SIGSYS, &action, NULL);
  pthread_atfork(NULL, NULL, divert_new_process);
  gate = c_syscall;
  dispatch.process = SYSCALL(getpid, 0);
  dispatch.selector = DIVERT;
  self.is_vouched = 1;
}

/* Where the kernel has not vouched, any code that holds the instruction for a system call may have made one unseen. */
static int doubt_object(struct dl_phdr_info *object, UNUSED size_t size, UNUSED void *unused) {
#ifdef __x86_64__
  static const char instruction[] = {0x0f, 0x05};
#else
  static const char instruction[] = {0x01, 0x00, 0x00, (char)0xd4};
#endif
  /* These have such bytes, but open no file with them. */
  static const char *const trusted[] = {"libc.", "libc-", "ld-", "libpthread", "librt", "libdl", "libm.", "libgcc_s.", "linux-vdso"};
  const char *name = *object->dlpi_name ? file_name(object->dlpi_name) : self.name;
  for (size_t i = 0; *object->dlpi_name && i < sizeof trusted / sizeof *trusted; i++)
    if (starts_with(name, trusted[i])) return 0;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    void *start = (void *)(object->dlpi_addr + part->p_vaddr);
    if (part->p_type != PT_LOAD || !(part->p_flags & PF_X)) continue;
    if (actor_at(start) == TOOLCHAIN || strcmp(object->dlpi_name, self.library) == 0) return 0;
    if (imports(object, "dlopen") || memmem(start, part->p_memsz, instruction, sizeof instruction))
      give_up(self.actor, "ran code that may go round the C library, which this kernel cannot report: ", name);
  }
  return 0;
}

static void doubt_loaded_code(void) {
  if (self.log[0] && self.actor != WRAPPER && !self.is_vouched) dl_iterate_phdr(doubt_object, NULL);
}

/* rustc keeps its macros loaded until it ends. */
__attribute__((destructor)) static void end(void) { doubt_loaded_code(); }

/* Threads. A slot carries the function and its argument to the new thread, since the library does not allocate. */

static struct thread_start {
  char is_taken;
  void *(*function)(void *);
  void *argument;
} thread_starts[64];

static void *run_thread(void *taken) {
  struct thread_start *slot = taken, start = *slot;
  __atomic_clear(&slot->is_taken, __ATOMIC_RELEASE);
  if (!divert_this_thread()) give_up(self.actor, "started a thread that cannot be followed", "");
  return start.function(start.argument);
}

HOOK(int, pthread_create, void *thread, void *attributes, void *(*function)(void *), void *argument) {
  /* Another library's constructor may start a thread before this one's has run. */
  if (ACTOR) start_diverting();
  if (!dispatch.process) return NEXT(pthread_create, "")(thread, attributes, function, argument);
  struct thread_start *slot = thread_starts;
  while (__atomic_test_and_set(&slot->is_taken, __ATOMIC_ACQUIRE)) {
    if (++slot < thread_starts + sizeof thread_starts / sizeof *slot) continue;
    slot = thread_starts;
    SYSCALL(sched_yield, 0);
  }
  slot->function = function;
  slot->argument = argument;
  int error = NEXT(pthread_create, "")(thread, attributes, run_thread, slot);
  if (error) __atomic_clear(&slot->is_taken, __ATOMIC_RELEASE);
  return error;
}

/* These start a thread or a process without calling a hook. */
#define UNDIVERTED(name)                                                     \
  HOOK(long, name, long a, long b, long c, long d, long e, long f, long g) { \
    self.is_vouched = 0;                                                     \
    doubt_loaded_code();                                                     \
    return NEXT(name, "")(a, b, c, d, e, f, g);                              \
  }
UNDIVERTED(clone) UNDIVERTED(thrd_create)

/* Signals. */

static const sigset_t *without_sigsys(const sigset_t *mask, sigset_t *copy) {
  if (!mask || !dispatch.process) return mask;
  *copy = *mask;
  sigdelset(copy, SIGSYS);
  return copy;
}
#define UNBLOCKED(mask) without_sigsys(mask, &copy)
#define MASKING(name, arguments, ...) \
  HOOK(int, name, __VA_ARGS__) {      \
    sigset_t copy;                    \
    return NEXT(name, "") arguments;  \
  }
MASKING(sigprocmask, (how, UNBLOCKED(mask), old), int how, const sigset_t *mask, void *old)
MASKING(pthread_sigmask, (how, UNBLOCKED(mask), old), int how, const sigset_t *mask, void *old)
MASKING(sigsuspend, (UNBLOCKED(mask)), const sigset_t *mask)
MASKING(ppoll, (a, b, c, UNBLOCKED(mask)), long a, long b, long c, const sigset_t *mask)
MASKING(pselect, (a, b, c, d, e, UNBLOCKED(mask)), long a, long b, long c, long d, long e, const sigset_t *mask)
MASKING(epoll_pwait, (a, b, c, d, UNBLOCKED(mask)), long a, long b, long c, long d, const sigset_t *mask)

#if __GLIBC_PREREQ(2, 35)
MASKING(epoll_pwait2, (a, b, c, d, UNBLOCKED(mask)), long a, long b, long c, long d, const sigset_t *mask)
#endif

#define WITHOUT_SIGSYS_BIT(bits) (dispatch.process ? bits & ~(1 << (SIGSYS - 1)) : bits)
HOOK(int, sigblock, int bits) { return NEXT(sigblock, "")(WITHOUT_SIGSYS_BIT(bits)); }
HOOK(int, sigsetmask, int bits) { return NEXT(sigsetmask, "")(WITHOUT_SIGSYS_BIT(bits)); }
HOOK(int, sighold, int signal) { return signal == SIGSYS && dispatch.process ? 0 : NEXT(sighold, "")(signal); }

static ucontext_t *unblocked(ucontext_t *context) {
  if (dispatch.process) sigdelset(&context->uc_sigmask, SIGSYS);
  return context;
}
HOOK(int, setcontext, ucontext_t *next) { return NEXT(setcontext, "")(unblocked(next)); }
HOOK(int, swapcontext, ucontext_t *old, ucontext_t *next) { return NEXT(swapcontext, "")(old, unblocked(next)); }

static int is_held_aside(int signal) { return signal == SIGSYS && dispatch.process == SYSCALL(getpid, 0); }

HOOK(int, sigaction, int signal, const struct sigaction *action, struct sigaction *old) {
  struct sigaction copy = action ? *action : (struct sigaction){0};
  if (!is_held_aside(signal)) {
    if (dispatch.process) sigdelset(&copy.sa_mask, SIGSYS);
    return NEXT(sigaction, "")(signal, action ? &copy : NULL, old);
  }
  if (old) *old = dispatch.programs_action;
  if (action) dispatch.programs_action = copy;
  return 0;
}

#define SETS_HANDLER(name, flags)                                                                      \
  HOOK(sighandler_t, name, int signal, sighandler_t handler) {                                         \
    if (!is_held_aside(signal)) return NEXT(name, "")(signal, handler);                                \
    sighandler_t old = dispatch.programs_action.sa_handler;                                            \
    dispatch.programs_action = (struct sigaction){.sa_handler = handler, .sa_flags = flags};           \
    return old;                                                                                        \
  }
SETS_HANDLER(signal, SA_RESTART) SETS_HANDLER(sysv_signal, SA_RESETHAND)
ALIAS(bsd_signal, signal) ALIAS(__sysv_signal, sysv_signal)

/* A debugger would stop its program at each diverted call, so that program starts without this library. */
HOOK(long, ptrace, long request, long process, long address, long data) {
  give_up(ACTOR, "called ", "ptrace");
  self.is_debugger = 1;
  return NEXT(ptrace, "")(request, process, address, data);
}

/* Some libraries call the kernel by number, for calls that old C libraries lack. */
HOOK(long, syscall, long number, long a, long b, long c, long d, long e, long f) {
  char actor = ACTOR;
  int sets_signals = (number == SYS_rt_sigprocmask || number == SYS_rt_sigaction) && b;
  if (dispatch.process && sets_signals) stop_diverting(actor);
  long result = follow_call(actor, number, a, b, c, d, e, f);
  if (dispatch.process && result == 0 && (number == SYS_clone || number == CLONE3)) divert_new_process();
  return result;
}
