/*
 * Follows the starting of programs. A parent records STARTING and the child STARTED, so a child that the library did
 * not reach shows as a difference between the two counts.
 */

static int (*next_execvpe)(const char *, char *const *, char *const *);

__attribute__((constructor)) static void begin(void) {
  if (!self.actor) introduce_process();
  /* dlsym can deadlock after a fork, if another thread held the loader's lock, so it is called now. */
  next_execvpe = dlsym(RTLD_NEXT, "execvpe");
  /* The same goes for the hooks that signal handlers call. These calls change nothing. */
  hook_sigprocmask(SIG_BLOCK, NULL, NULL);
  hook_pthread_sigmask(SIG_BLOCK, NULL, NULL);
  hook_sigaction(SIGINT, NULL, NULL);
  start_diverting();
  doubt_loaded_code();
  /* Hides the tracer's two variables, except from Go, which finds the auxiliary vector by walking to the end of them all. */
  if (!self.log[0] || self.is_go) return;
  char **kept = environ;
  for (char **entry = environ; *entry; entry++)
    if (!starts_with(*entry, LOG_VARIABLE) && !starts_with(*entry, PRELOAD_VARIABLE)) *kept++ = *entry;
  *kept = NULL;
}

/* Returns the file that execvp would run, using `found` as its buffer, and records each place in PATH that it tries. */
static const char *search(char actor, const char *name, char *found) {
  const char *dirs = value_in(environ, "PATH=");
  if (strchr(name, '/')) return name;
  for (const char *dir = dirs ? dirs : "/bin:/usr/bin", *end; dir; dir = *end ? end + 1 : NULL) {
    end = strchrnul(dir, ':');
    if (end - dir + strlen(name) + 2 > PATH_MAX) continue;
    char *rest = mempcpy(found, dir, end - dir);
    if (end > dir) *rest++ = '/';
    strcpy(rest, name);
    if (looked(FILE_TYPE, actor, AT_FDCWD, found, SYSCALL(faccessat, AT_FDCWD, found, X_OK)) == 0) return found;
  }
  return "";
}

struct child {
  char actor;
  int dir; /* Where it starts. */
  char log[sizeof LOG_VARIABLE + PATH_MAX];
  char preload[sizeof PRELOAD_VARIABLE + PATH_MAX];
};

static size_t count_of(char *const *entries) {
  size_t count = 0;
  while (entries && entries[count]) count++;
  return count;
}

/* Whether this is $RUSTC or $RUSTC_WRAPPER. Both are in the script's cache key already, so they run as WRAPPER. */
static int is_compiler(const char *path) {
  const char *compiler = value_in(environ, "RUSTC="), *wrapper = value_in(environ, "RUSTC_WRAPPER=");
  return (compiler && strcmp(path, compiler) == 0) || (wrapper && *wrapper && strcmp(path, wrapper) == 0);
}

/* Fills `copy` with a child's variables and the library's own two, even if the parent has cleared the rest. */
static char **prepare(struct child *child, const char *path, char *const *env, char **copy) {
  char actor = child->actor;
  const char *refusal;
  /* A daemon may outlive the build, and with it the log and the library. */
  int follows = self.log[0] && exists(AT_FDCWD, self.log);
  follows &= !self.is_debugger;
  if (follows && (value_in(env, PRELOAD_VARIABLE) || value_in(env, LOG_VARIABLE)) && !self.is_go) {
    give_up(actor, "preloaded another library into ", path);
    follows = 0;
  } else if (follows && (refusal = why_not_preloaded(actor, child->dir, path, 0))) {
    give_up(actor, refusal, path);
    follows = 0;
  }
  size_t count = count_of(env);
  if (count) memcpy(copy, env, count * sizeof *env);
  if (follows) {
    char *rest = stpcpy(child->log, LOG_VARIABLE);
    /* What rustdoc starts is a doc test, or a rustc, which then tells its own code from its macros'. */
    int is_doc_test = is_rustc_itself(actor) && starts_with(self.name, "rustdoc");
    *rest++ = is_doc_test ? OWN_CODE : is_compiler(path) ? WRAPPER : actor == OWN_CODE ? CHILD : actor;
    *rest++ = self.table_size;
    strcpy(rest, self.log);
    strcpy(stpcpy(child->preload, PRELOAD_VARIABLE), self.library);
    copy[count++] = child->log;
    copy[count++] = child->preload;
    if ((copy[count] = linker_settings(actor, env))) count++;
  }
  copy[count] = NULL;
  append(STARTING, actor, path, "", "");
  return copy;
}

/* The start may succeed once the file has another mode or another first line. */
static int failed_to_start(char actor, int dir, const char *path, int error) {
  append(START_FAILED, actor, path, "", "");
  if (looked(FILE_TYPE, actor, dir, path, SYSCALL(faccessat, dir, path, F_OK)) == 0) record_path(CONTENT, actor, dir, path);
  return error;
}

#define CHILD_OF(parent, env)                \
  struct child child;                        \
  char *copy[count_of(env) + 4];             \
  child.dir = AT_FDCWD;                      \
  child.actor = parent;

static int execute(char actor, const char *path, char *const *args, char *const *env) {
  CHILD_OF(actor, env)
  keep_link_inputs(actor, args);
  return with_errno(failed_to_start(actor, AT_FDCWD, path, SYSCALL(execve, path, args, prepare(&child, path, env, copy))));
}

static int execute_from_path(char actor, const char *name, char *const *args, char *const *env) {
  char found[PATH_MAX];
  const char *path = search(actor, name, found);
  CHILD_OF(actor, env)
  keep_link_inputs(actor, args);
  if (!next_execvpe) next_execvpe = dlsym(RTLD_NEXT, "execvpe");
  return failed_to_start(actor, AT_FDCWD, path, next_execvpe(name, args, prepare(&child, path, env, copy)));
}

HOOK(int, execve, const char *path, char *const *args, char *const *env) { return execute(ACTOR, path, args, env); }
HOOK(int, execv, const char *path, char *const *args) { return execute(ACTOR, path, args, environ); }
HOOK(int, execvp, const char *name, char *const *args) { return execute_from_path(ACTOR, name, args, environ); }
HOOK(int, execvpe, const char *name, char *const *args, char *const *env) { return execute_from_path(ACTOR, name, args, env); }
UNSEEN(fexecve, "")
#if __GLIBC_PREREQ(2, 34)
UNSEEN(execveat, "")
#endif

#define EXECUTE_LIST(name, start, env)                                 \
  HOOK(int, name, const char *path, char *first, ...) {                \
    va_list rest;                                                      \
    size_t count = 1;                                                  \
    va_start(rest, first);                                             \
    for (char *arg = first; arg; arg = va_arg(rest, char *)) count++;  \
    va_end(rest);                                                      \
    char *args[count];                                                 \
    args[0] = first;                                                   \
    va_start(rest, first);                                             \
    for (size_t i = 1; i < count; i++) args[i] = va_arg(rest, char *); \
    char *const *variables = env;                                      \
    va_end(rest);                                                      \
    return start(ACTOR, path, args, variables);                        \
  }
EXECUTE_LIST(execl, execute, environ)
EXECUTE_LIST(execle, execute, va_arg(rest, char *const *))
EXECUTE_LIST(execlp, execute_from_path, environ)

#define SPAWN(name, locate)                                                                                        \
  HOOK(int, name, void *pid, const char *program, void *actions, void *attributes, char *const *args, char *const *env) { \
    char actor = ACTOR, found[PATH_MAX];                                                                           \
    const char *path = locate;                                                                                     \
    CHILD_OF(actor, env)                                                                                           \
    keep_link_inputs(actor, args);                                                                                 \
    child.dir = open_start_dir(actions);                                                                           \
    int error = NEXT(name, "GLIBC_2.15")(pid, program, actions, attributes, args, prepare(&child, path, env, copy)); \
    if (error) failed_to_start(actor, child.dir, path, error);                                                     \
    close_start_dir(child.dir);                                                                                    \
    return error;                                                                                                  \
  }
SPAWN(posix_spawn, ((void)found, program))
SPAWN(posix_spawnp, search(actor, program, found))
#if __GLIBC_PREREQ(2, 39)
SPAWN(pidfd_spawn, ((void)found, program))
SPAWN(pidfd_spawnp, search(actor, program, found))
#endif

/*
 * system and popen start a shell without calling a hook, so that shell lacks the tracer's variables. The command is
 * rewritten to export them and exec a second shell, which is traced.
 */
static size_t room_for(const char *command) { return 4 * (strlen(command) + strlen(self.log) + strlen(self.library)) + 128; }

static char *put_quoted(char *at, const char *text) {
  *at++ = '\'';
  for (; *text; text++) at = *text == '\'' ? stpcpy(at, "'\\''") : mempcpy(at, text, 1);
  return stpcpy(at, "' ");
}

static const char *through_shell(char actor, const char *command, char *line) {
  CHILD_OF(actor, environ)
  size_t count = count_of(environ);
  if (!prepare(&child, "/bin/sh", environ, copy)[count]) return command;
  char *at = put_quoted(stpcpy(line, "export "), child.log);
  put_quoted(stpcpy(put_quoted(at, child.preload), "; exec /bin/sh -c "), command);
  return line;
}

HOOK(int, system, const char *command) {
  char actor = ACTOR, line[command ? room_for(command) : 1];
  return NEXT(system, "")(command ? through_shell(actor, command, line) : NULL);
}

HOOK(void *, popen, const char *command, const char *mode) {
  char actor = ACTOR, line[room_for(command)];
  return NEXT(popen, "")(through_shell(actor, command, line), mode);
}
