/*
 * confiner POLICY REPORT PROGRAM ARGUMENT...
 *
 * Runs a program with the rights in the file POLICY, and appends to the file REPORT what it was denied. Landlock enforces the
 * rights to files, and a seccomp filter all others. This process stays outside both, and answers the calls that the filter
 * passes to it. src/execute/confine/confiner.ts writes the policy and reads the report.
 */
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/audit.h>
#include <linux/capability.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <signal.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT(array) (sizeof array / sizeof *array)

#include "report.h"
#include "policy.h"
#include "caller.h"
#include "files.h"
#include "sockets.h"
#include "filter.h"

static pid_t program;

/* Root keeps only the right to pass over files' modes, which Landlock limits as it does all access. */
static void drop_capabilities(void) {
  struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
  struct __user_cap_data_struct sets[2] = {0};
  require(syscall(SYS_capget, &header, sets), "capget");
  uint32_t kept = sets[0].effective & 1 << CAP_DAC_OVERRIDE;
  memset(sets, 0, sizeof sets);
  sets[0].effective = sets[0].permitted = kept;
  require(syscall(SYS_capset, &header, sets), "capset");
}

/* Leaves no process that could still change an output. Those whose parents have ended are children of this one. */
static void kill_descendants(void) {
  while (waitpid(-1, NULL, WNOHANG | __WALL) >= 0) {
    DIR *processes = opendir("/proc");
    for (struct dirent *entry; processes && (entry = readdir(processes));)
      if (parent_of(atoi(entry->d_name)) == getpid()) kill(atoi(entry->d_name), SIGKILL);
    if (processes) closedir(processes);
    usleep(1000);
  }
}

/* Ends as the program did. The code that this interrupts allocates nothing. */
static void on_child_ended(int unused) {
  int status, before = errno;
  for (pid_t ended; (ended = waitpid(-1, &status, WNOHANG)) > 0;) {
    if (ended != program) continue;
    kill_descendants();
    if (WIFEXITED(status)) _exit(WEXITSTATUS(status));
    setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
    signal(WTERMSIG(status), SIG_DFL);
    raise(WTERMSIG(status));
    _exit(128 + WTERMSIG(status));
  }
  errno = before;
}

/* The child shares its descriptors until it starts the program, so it sends only the listener's number to `ready`. */
static void start_program(char **words, int rules, int ready) {
  require(prctl(PR_SET_PDEATHSIG, SIGKILL), "prctl");
  require(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), "no_new_privs");
  require(syscall(LANDLOCK_RESTRICT_SELF, rules, 0), "Landlock");
  int fd = install_filter();
  require(write(ready, &fd, sizeof fd), "a pipe");
  if (!*words) _exit(open("/", O_RDONLY) >= 0);
  environ = policy.variables;
  /* A new program is busy while a child that was forked during its writing has not yet called exec. */
  for (int attempt = 1; execvp(*words, words) && errno == ETXTBSY && attempt < 20; attempt++) usleep(10000 * attempt);
  char number[16];
  snprintf(number, sizeof number, "%d", errno);
  report(NOT_STARTED, number);
  _exit(127);
}

static void supervise(void) {
  /* From Linux 6.6 on, this keeps the caller and the answer on one processor, which is several times quicker. */
  ioctl(listener, _IOW('!', 4, uint64_t), 1UL);
  for (;;) {
    memset(&call, 0, sizeof call);
    if (ioctl(listener, SECCOMP_IOCTL_NOTIF_RECV, &call) != 0) continue;
    long result = is_socket_call(call.data.nr) ? answer_socket_call() : answer_file_call();
    struct seccomp_notif_resp answer = {.id = call.id};
    if (result == GO_ON) answer.flags = SECCOMP_USER_NOTIF_FLAG_CONTINUE;
    else if (result < 0) answer.error = result;
    else answer.val = result;
    ioctl(listener, SECCOMP_IOCTL_NOTIF_SEND, &answer);
  }
}

/* With no PROGRAM it tries to list `/`, and so shows whether a denial works here and is reported. */
int main(int count, char **arguments) {
  if (count < 3 || (report_file = open(arguments[2], O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600)) < 0) return 126;
  int rules = read_policy(arguments[1]), ready[2];
  drop_capabilities();
  require(prctl(PR_SET_CHILD_SUBREAPER, 1), "prctl");
  require(pipe2(ready, O_CLOEXEC), "a pipe");

  sigset_t children, mask;
  sigemptyset(&children);
  sigaddset(&children, SIGCHLD);
  sigprocmask(SIG_BLOCK, &children, &mask);
  sigaction(SIGCHLD, &(struct sigaction){.sa_handler = on_child_ended, .sa_flags = SA_RESTART}, NULL);
  program = require(syscall(SYS_clone, CLONE_FILES | SIGCHLD, 0, 0, 0, 0), "clone");
  sigprocmask(SIG_SETMASK, &mask, NULL);
  if (program == 0) start_program(arguments + 3, rules, ready[1]);
  sigprocmask(SIG_UNBLOCK, &children, NULL);
  require(read(ready[0], &listener, sizeof listener), "a pipe");
  supervise();
}
