/*
 * Starts a program with what Node cannot give it: ignored and blocked signals, a limit on open files, and bytes that are
 * not UTF-8. With ADDON defined it is a Node addon, by which tpkg becomes the program. Otherwise it is a program, which
 * tpkg starts as a child and which becomes the real one. src/process/launcher.ts compiles both, and writes their input.
 *
 * The input is two lists of strings:
 *   words      IGNORED BLOCKED OPEN_FILES DESCRIPTORS PROGRAM ARGUMENT...
 *   variables  N=NAME=VALUE...
 * IGNORED, BLOCKED and DESCRIPTORS are lists of numbers, and OPEN_FILES may be empty. A variable has a number before it so
 * that it does not act on the launcher, as LD_PRELOAD would. Byte 1 and two hex digits stand for any byte.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

extern char **environ;

enum { IGNORED, BLOCKED, OPEN_FILES, DESCRIPTORS, PROGRAM };

/* Takes the next number off a list. Returns -1 at its end. */
static long next_number(char **list) {
  char *start = *list;
  long number = strtol(start, list, 10);
  return *list == start ? -1 : number;
}

static char *unescape(char *text) {
  char *to = text;
  for (const char *from = text; *from; from++) {
    if (*from == 1 && from[1] && from[2]) {
      char digits[] = {from[1], from[2], 0};
      *to++ = (char)strtol(digits, NULL, 16);
      from += 2;
    } else {
      *to++ = *from;
    }
  }
  *to = 0;
  return text;
}

static void set_signals(char *ignored, char *blocked) {
  sigset_t set;
  sigemptyset(&set);
  for (long number; (number = next_number(&ignored)) >= 0;) sigaddset(&set, number);
  for (int number = 1; number < NSIG; number++) signal(number, sigismember(&set, number) == 1 ? SIG_IGN : SIG_DFL);

  sigemptyset(&set);
  for (long number; (number = next_number(&blocked)) >= 0;) sigaddset(&set, number);
  sigprocmask(SIG_SETMASK, &set, NULL);
}

static void set_open_files(char *text) {
  struct rlimit limit;
  long most = next_number(&text);
  if (most < 0 || getrlimit(RLIMIT_NOFILE, &limit) != 0) return;
  limit.rlim_cur = most;
  setrlimit(RLIMIT_NOFILE, &limit);
}

/* Returns only if the program cannot be started, with the error's number. */
static int launch(char **words, char **variables) {
  set_signals(words[IGNORED], words[BLOCKED]);
  set_open_files(words[OPEN_FILES]);
  for (long descriptor; (descriptor = next_number(&words[DESCRIPTORS])) >= 0;) fcntl(descriptor, F_SETFD, 0);
  for (char **word = words + PROGRAM; *word; word++) unescape(*word);
  for (char **variable = variables; *variable; variable++) *variable = unescape(strchr(*variable, '=') + 1);

  /* The program is looked for on its own PATH. */
  char **before = environ;
  environ = variables;
  execvp(words[PROGRAM], words + PROGRAM);
  environ = before;
  return errno;
}

#ifdef ADDON

/* The part of Node-API that is used. It is stable, and declaring it here spares the need for Node's headers. */
typedef void *napi_env, *napi_value, *napi_callback_info;
typedef napi_value (*napi_callback)(napi_env, napi_callback_info);
int napi_create_function(napi_env, const char *name, size_t length, napi_callback, void *data, napi_value *result);
int napi_create_int32(napi_env, int value, napi_value *result);
int napi_get_buffer_info(napi_env, napi_value, void **data, size_t *length);
int napi_get_cb_info(napi_env, napi_callback_info, size_t *count, napi_value *arguments, napi_value *self, void **data);

/* The strings in a buffer, each of which ends in a zero. */
static char **strings_of(napi_env env, napi_value buffer) {
  void *data;
  size_t length, count = 0;
  if (napi_get_buffer_info(env, buffer, &data, &length) != 0) return NULL;
  char **strings = calloc(length + 1, sizeof *strings);
  for (size_t at = 0; strings && at < length; at += strlen((char *)data + at) + 1) strings[count++] = (char *)data + at;
  return strings;
}

/* become(words: Buffer, variables: Buffer): number */
static napi_value become(napi_env env, napi_callback_info call) {
  napi_value arguments[2], result = NULL;
  size_t count = 2;
  napi_get_cb_info(env, call, &count, arguments, NULL, NULL);
  char **words = strings_of(env, arguments[0]), **variables = strings_of(env, arguments[1]);
  napi_create_int32(env, words && variables ? launch(words, variables) : ENOMEM, &result);
  free(words);
  free(variables);
  return result;
}

napi_value napi_register_module_v1(napi_env env, napi_value exports) {
  napi_create_function(env, "become", strlen("become"), become, NULL, &exports);
  return exports;
}

#else

/* launcher REPORT WORD...: if the program cannot be started, the error's number goes to descriptor REPORT, as one byte. */
int main(int count, char **arguments) {
  if (count < PROGRAM + 3) return 2;
  int report = atoi(arguments[1]);
  fcntl(report, F_SETFD, FD_CLOEXEC);
  unsigned char error = launch(arguments + 2, environ);
  return write(report, &error, 1) == 1 ? 127 : 126;
}

#endif
