/*
 * Starts programs for tpkg, on Linux, and passes on what they write. src/system/launcher.ts is the other side.
 *
 * A request on stdin is its length in bytes, and then texts that each end in a NUL: the directory, the number of
 * arguments, the arguments, and the variables. Requests are numbered from zero. The end of stdin ends this program.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

/* A report on stdout is the number of a request, one of these, and a value. Output is followed by that many bytes. */
enum report { STARTED, STDOUT, STDERR, EXITED, SIGNALLED, NOT_STARTED };

/* One thing that is waited for: a child's end, or one of its two streams. */
struct watch {
  int32_t request;
  enum report kind;
  pid_t pid;
};

/* These run in step. The first two places are those of stdin and of the signal that a child has ended. */
static struct pollfd *descriptors;
static struct watch *watches;
static size_t count;

static void require(int holds) {
  if (!holds) _exit(1);
}

static void watch(int fd, struct watch what) {
  descriptors = realloc(descriptors, (count + 1) * sizeof *descriptors);
  watches = realloc(watches, (count + 1) * sizeof *watches);
  require(descriptors && watches);
  descriptors[count] = (struct pollfd){fd, POLLIN, 0};
  watches[count++] = what;
}

static void forget(size_t at) {
  descriptors[at] = descriptors[--count];
  watches[at] = watches[count];
}

static int read_whole(int fd, void *bytes, size_t length) {
  for (ssize_t done; length > 0; bytes += done, length -= done)
    if ((done = read(fd, bytes, length)) <= 0) return 0;
  return 1;
}

static void write_whole(int fd, const void *bytes, size_t length) {
  for (ssize_t done; length > 0; bytes += done, length -= done) require((done = write(fd, bytes, length)) > 0);
}

static void report(int32_t request, enum report kind, int32_t value) {
  write_whole(1, (int32_t[]){request, kind, value}, 12);
}

/* `texts` are those of a request, with a NULL after the arguments and another after the variables. */
static void become(char **texts, int out, int err, int failure) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  environ = texts + 3 + atoi(texts[1]);
  if (dup2(open("/dev/null", O_RDWR | O_CLOEXEC), 0) == 0 && dup2(out, 1) == 1 && dup2(err, 2) == 2 && !chdir(texts[0]))
    execvp(texts[2], texts + 2);
  write_whole(failure, &errno, sizeof errno);
  _exit(127);
}

static void launch(int32_t request, char **texts) {
  int out[2] = {-1, -1}, err[2] = {-1, -1}, failure[2] = {-1, -1};
  pid_t pid = pipe2(out, O_CLOEXEC) || pipe2(err, O_CLOEXEC) || pipe2(failure, O_CLOEXEC) ? -1 : fork();
  int error = pid < 0 ? errno : 0;
  if (pid == 0) become(texts, out[1], err[1], failure[1]);
  close(out[1]), close(err[1]), close(failure[1]);
  if (!error) read_whole(failure[0], &error, sizeof error);
  close(failure[0]);
  report(request, error ? NOT_STARTED : STARTED, error ? error : pid);
  if (error) {
    close(out[0]), close(err[0]);
    return;
  }
  watch(out[0], (struct watch){request, STDOUT});
  watch(err[0], (struct watch){request, STDERR});
  watch(-1, (struct watch){request, EXITED, pid});
}

static void take_request(int32_t request) {
  uint32_t length;
  if (!read_whole(0, &length, sizeof length)) _exit(0);
  char *bytes = malloc(length), **texts = malloc((length + 2) * sizeof *texts), **next = texts;
  require(bytes && texts && read_whole(0, bytes, length));
  for (char *text = bytes; text < bytes + length; text += strlen(text) + 1) {
    *next++ = text;
    if (next > texts + 2 && next == texts + 2 + atoi(texts[1])) *next++ = NULL;
  }
  *next = NULL;
  launch(request, texts);
  free(bytes), free(texts);
}

/* An empty piece is the end of the stream. */
static void pass_on(size_t at) {
  static char piece[1 << 16];
  ssize_t length = read(descriptors[at].fd, piece, sizeof piece);
  report(watches[at].request, watches[at].kind, length > 0 ? length : 0);
  if (length > 0) return write_whole(1, piece, length);
  close(descriptors[at].fd);
  forget(at);
}

static void reap(void) {
  struct signalfd_siginfo signal;
  read_whole(descriptors[1].fd, &signal, sizeof signal);
  int status;
  for (pid_t pid; (pid = waitpid(-1, &status, WNOHANG)) > 0;) {
    for (size_t at = 2; at < count; at++) {
      if (watches[at].pid != pid) continue;
      if (WIFEXITED(status)) report(watches[at].request, EXITED, WEXITSTATUS(status));
      else report(watches[at].request, SIGNALLED, WTERMSIG(status));
      forget(at);
    }
  }
}

int main(void) {
  /* The terminal's signals reach tpkg too, which then decides what becomes of the children. */
  sigset_t signals;
  sigfillset(&signals);
  sigdelset(&signals, SIGTSTP);
  sigprocmask(SIG_BLOCK, &signals, NULL);
  sigemptyset(&signals);
  sigaddset(&signals, SIGCHLD);
  watch(0, (struct watch){0});
  watch(signalfd(-1, &signals, SFD_CLOEXEC), (struct watch){0});
  require(descriptors[1].fd >= 0);
  for (int32_t request = 0;;) {
    if (poll(descriptors, count, -1) < 0) {
      require(errno == EINTR);
      continue;
    }
    for (size_t at = count; at-- > 2;)
      if (descriptors[at].revents) pass_on(at);
    if (descriptors[1].revents) reap();
    if (descriptors[0].revents) take_request(request++);
  }
}
