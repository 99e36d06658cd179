/*
 * Forks a child for each of tpkg's requests, on Linux, and passes on what it writes. src/system/fork-client.ts is the other side.
 *
 * A request on stdin is its length in bytes, and then texts that each end in a NUL: a time, the number of arguments, the
 * directory, the arguments, and the variables. Requests are numbered from zero. The end of stdin ends this program.
 */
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

/*
 * A report on stdout is the number of a request, one of these, and a value. Output is followed by that many bytes. A child
 * that a signal ended has exited with minus its number.
 */
enum report { STARTED, STDOUT, STDERR, EXITED, NOT_STARTED, READY };

struct request {
  const char *dir;
  /* The child is to read no file until new datestamps are later than this, in milliseconds since 1970. */
  long long not_before;
  int arg_count;
  char **args, **variables;
};

/* Makes a new child, whose streams, directory and variables are set, into the program. It returns only if that fails. */
static void become(const struct request *request);

/* In a child, this pipe tells the parent of an error. Its end says that the start has succeeded. */
static int failure_pipe;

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

static void start_child(const struct request *request, int out, int err) {
  sigset_t none;
  sigemptyset(&none);
  sigprocmask(SIG_SETMASK, &none, NULL);
  environ = request->variables;
  int nothing = open("/dev/null", O_RDWR);
  if (dup2(nothing, 0) == 0 && dup2(out, 1) == 1 && dup2(err, 2) == 2 && !chdir(request->dir)) {
    close(nothing), close(out), close(err);
    for (size_t at = 1; at < count; at++) close(descriptors[at].fd);
    become(request);
  }
  write_whole(failure_pipe, &errno, sizeof errno);
  _exit(127);
}

static void launch(int32_t number, const struct request *request) {
  int out[2] = {-1, -1}, err[2] = {-1, -1}, failure[2] = {-1, -1};
  pid_t pid = pipe2(out, O_CLOEXEC) || pipe2(err, O_CLOEXEC) || pipe2(failure, O_CLOEXEC) ? -1 : fork();
  int error = pid < 0 ? errno : 0;
  if (pid == 0) {
    close(out[0]), close(err[0]), close(failure[0]);
    failure_pipe = failure[1];
    start_child(request, out[1], err[1]);
  }
  close(out[1]), close(err[1]), close(failure[1]);
  if (!error) read_whole(failure[0], &error, sizeof error);
  close(failure[0]);
  report(number, error ? NOT_STARTED : STARTED, error ? error : pid);
  if (error) {
    close(out[0]), close(err[0]);
    return;
  }
  watch(out[0], (struct watch){number, STDOUT});
  watch(err[0], (struct watch){number, STDERR});
  watch(-1, (struct watch){number, EXITED, pid});
}

static char *next_text(char **at) {
  char *text = *at;
  *at += strlen(text) + 1;
  return text;
}

static void take_request(int32_t number) {
  uint32_t length;
  if (!read_whole(0, &length, sizeof length)) _exit(0);
  char *bytes = malloc(length), *at = bytes, **texts = malloc(length * sizeof *texts), **next = texts;
  require(bytes && texts && read_whole(0, bytes, length));
  struct request request = {.args = texts};
  request.not_before = atoll(next_text(&at));
  request.arg_count = atoi(next_text(&at));
  request.dir = next_text(&at);
  while (next < texts + request.arg_count) *next++ = next_text(&at);
  *next++ = NULL;
  for (request.variables = next; at < bytes + length;) *next++ = next_text(&at);
  *next = NULL;
  launch(number, &request);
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
      report(watches[at].request, EXITED, WIFEXITED(status) ? WEXITSTATUS(status) : -WTERMSIG(status));
      forget(at);
    }
  }
}

static _Noreturn void serve(void) {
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
  report(0, READY, 0);
  for (int32_t number = 0;;) {
    if (poll(descriptors, count, -1) < 0) {
      require(errno == EINTR);
      continue;
    }
    for (size_t at = count; at-- > 2;)
      if (descriptors[at].revents) pass_on(at);
    if (descriptors[1].revents) reap();
    if (descriptors[0].revents) take_request(number++);
  }
}
