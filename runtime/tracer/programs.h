/*
 * Follows the starting of programs. A parent records STARTING and the child STARTED, so a child that the library did
 * not reach shows as a difference between the two counts.
 */

static const char *file_name(const char *path) {
  const char *slash = strrchr(path, '/');
  return slash ? slash + 1 : path;
}

static int inspect_object(struct dl_phdr_info *object, size_t size, void *has_driver) {
  const char *name = file_name(object->dlpi_name);
  int is_program = !*object->dlpi_name, is_driver = starts_with(name, "librustc_driver-");
  *(int *)has_driver |= is_driver;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    uintptr_t start = object->dlpi_addr + part->p_vaddr;
    if (is_program && part->p_type == PT_INTERP) self.loader = (const char *)start;
    if (is_program && part->p_type == PT_NOTE && memmem((void *)start, part->p_memsz, "Go\0", 4)) self.is_go = 1;
    int is_compiler = is_program || is_driver || starts_with(name, "libLLVM") || starts_with(name, "libstd-");
    if (is_compiler && part->p_type == PT_LOAD && part->p_flags & PF_X && self.compiler_parts < 16) {
      self.compiler[self.compiler_parts].start = start;
      self.compiler[self.compiler_parts++].end = start + part->p_memsz;
    }
  }
  return 0;
}

/* Whether an object names the array of all variables, as shells and interpreters do. */
static int imports_environ(struct dl_phdr_info *object) {
  uintptr_t names = 0, length = 0;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    if (part->p_type != PT_DYNAMIC) continue;
    for (const ElfW(Dyn) *entry = (void *)(object->dlpi_addr + part->p_vaddr); entry->d_tag != DT_NULL; entry++) {
      if (entry->d_tag == DT_STRTAB) names = entry->d_un.d_ptr;
      if (entry->d_tag == DT_STRSZ) length = entry->d_un.d_val;
    }
  }
  if (names < object->dlpi_addr) names += object->dlpi_addr;
  return memmem((void *)names, length, "environ", sizeof "environ") != NULL;
}

/* The loader opens shared libraries out of sight, so they are read off its list. */
static int record_object(struct dl_phdr_info *object, size_t size, void *program) {
  const char *path = object->dlpi_name, *name = file_name(path);
  if (strcmp(path, self.library) == 0 || (*path && !strchr(path, '/'))) return 0;
  record_path(READ, self.actor, AT_FDCWD, path);
  int is_c_library = starts_with(name, "libc.") || starts_with(name, "ld-");
  if (program && !is_c_library && imports_environ(object)) record(READS_ALL_VARIABLES, self.actor, program, "", "");
  return 0;
}

static void record_libraries(const char *program) {
  /* The compiler's libraries are part of its identity, and the macros that it loads are its dependencies. */
  if (self.log[0] && self.actor != WRAPPER && !self.compiler_parts) dl_iterate_phdr(record_object, (void *)program);
}

/* Takes up the log that the variables name, and returns whether there is one. */
static int open_log(void) {
  const char *log = value_in(environ, LOG_VARIABLE), *library = value_in(environ, PRELOAD_VARIABLE);
  if (!log || strlen(log) < 3 || !library || strlen(log) >= PATH_MAX || strlen(library) >= PATH_MAX) return 0;
  self.table_size = log[1];
  strcpy(self.log, log + 2);
  map_table();
  strcpy(self.library, library);
  return 1;
}

static void introduce_process(void) {
  if (!environ) return;
  const char *log = value_in(environ, LOG_VARIABLE);
  self.actor = log && *log ? *log : WRAPPER;
  if (!open_log()) return;

  int has_driver = 0;
  dl_iterate_phdr(inspect_object, &has_driver);
  if (!has_driver) self.compiler_parts = 0;
  else if (self.actor == WRAPPER) self.actor = OWN_CODE;

  char program[PATH_MAX] = "";
  struct stat named, running;
  const char *started = (const char *)getauxval(AT_EXECFN);
  SYSCALL(readlinkat, AT_FDCWD, "/proc/self/exe", program, PATH_MAX - 1);
  append(STARTED, self.actor, program, "", "");
  if (self.is_go) give_up(self.actor, "started a Go program, which calls the kernel itself: ", program);
  char actor = has_driver ? TOOLCHAIN : self.actor;
  record_path(READ, actor, AT_FDCWD, started);
  /* For a file that begins with `#!`, the running program is its interpreter. */
  if (SYSCALL(newfstatat, AT_FDCWD, started, &named, 0) || SYSCALL(newfstatat, AT_FDCWD, program, &running, 0) ||
      named.st_ino != running.st_ino)
    record_path(READ, actor, AT_FDCWD, program);
  record_libraries(self.actor == CHILD ? program : NULL);
}

static int is_own_variable(const char *entry) {
  return starts_with(entry, LOG_VARIABLE) || starts_with(entry, PRELOAD_VARIABLE);
}

static void hide_own_variables(void) {
  char **kept = environ;
  for (char **entry = environ; *entry; entry++)
    if (!is_own_variable(*entry)) *kept++ = *entry;
  *kept = NULL;
}

static int (*next_execvpe)(const char *, char *const *, char *const *);

__attribute__((constructor)) static void begin(void) {
  if (!self.actor) introduce_process();
  /* It is looked up now, because after a fork another thread may have held the loader's lock. */
  next_execvpe = dlsym(RTLD_NEXT, "execvpe");
  /* Go finds the kernel's data by counting its variables. */
  if (self.log[0] && !self.is_go) hide_own_variables();
}

__attribute__((destructor)) static void end(void) { record_libraries(NULL); }

HOOK(int, dlclose, void *library) {
  record_libraries(NULL);
  return NEXT(dlclose, "")(library);
}

/* Whether a program can load this library. One with another loader would fail, or complain. */
static int takes_library(const char *path) {
  union {
    ElfW(Ehdr) header;
    char bytes[2048];
  } file;
  long fd = SYSCALL(openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return 1;
  long length = SYSCALL(read, fd, file.bytes, sizeof file);
  int takes = length < (long)sizeof file.header || memcmp(file.bytes, ELFMAG, SELFMAG) != 0;
  for (int i = 0; !takes && file.header.e_ident[EI_CLASS] == ELFCLASS64 && i < file.header.e_phnum; i++) {
    ElfW(Phdr) part;
    char loader[256] = "";
    if (SYSCALL(pread64, fd, &part, sizeof part, file.header.e_phoff + i * sizeof part) != sizeof part) break;
    if (part.p_type != PT_INTERP) continue;
    SYSCALL(pread64, fd, loader, sizeof loader - 1, part.p_offset);
    takes = self.loader && strcmp(loader, self.loader) == 0;
    break;
  }
  SYSCALL(close, fd);
  return takes;
}

/* Writes the file that a search of PATH will find, and records each place that the search tries. */
static const char *search(char actor, const char *name, char *found) {
  const char *dirs = value_in(environ, "PATH=");
  if (strchr(name, '/')) return name;
  for (const char *dir = dirs ? dirs : "/bin:/usr/bin", *end; dir; dir = *end ? end + 1 : NULL) {
    end = strchrnul(dir, ':');
    if (end - dir + strlen(name) + 2 > PATH_MAX) continue;
    char *rest = mempcpy(found, dir, end - dir);
    if (end > dir) *rest++ = '/';
    strcpy(rest, name);
    if (looked(PROBED, actor, AT_FDCWD, found, SYSCALL(faccessat, AT_FDCWD, found, X_OK)) == 0) return found;
  }
  return "";
}

struct child {
  char actor;
  char log[sizeof LOG_VARIABLE + PATH_MAX];
  char preload[sizeof PRELOAD_VARIABLE + PATH_MAX];
};

static size_t count_of(char *const *entries) {
  size_t count = 0;
  while (entries && entries[count]) count++;
  return count;
}

/* Whether a script is starting the compiler that it was given, which may be a shim and is in its key already. */
static int is_compiler(const char *path) {
  const char *compiler = value_in(environ, "RUSTC="), *wrapper = value_in(environ, "RUSTC_WRAPPER=");
  return (compiler && strcmp(path, compiler) == 0) || (wrapper && *wrapper && strcmp(path, wrapper) == 0);
}

/* Fills `copy` with a child's variables and the library's own two, even if the parent has cleared the rest. */
static char **prepare(struct child *child, const char *path, char *const *env, char **copy) {
  char actor = child->actor;
  /* A daemon may outlive the build, and with it the log and the library. */
  int follows = self.log[0] && exists(AT_FDCWD, self.log);
  if (follows && (value_in(env, PRELOAD_VARIABLE) || value_in(env, LOG_VARIABLE)) && !self.is_go) {
    give_up(actor, "preloaded another library into ", path);
    follows = 0;
  } else if (follows && !takes_library(path)) {
    give_up(actor, "started a static or foreign program: ", path);
    follows = 0;
  }
  size_t count = count_of(env);
  if (count) memcpy(copy, env, count * sizeof *env);
  if (follows) {
    char *rest = stpcpy(child->log, LOG_VARIABLE);
    *rest++ = is_compiler(path) ? WRAPPER : actor == OWN_CODE ? CHILD : actor;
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

static int failed_to_start(char actor, const char *path, int error) {
  append(START_FAILED, actor, path, "", "");
  looked(PROBED, actor, AT_FDCWD, path, SYSCALL(faccessat, AT_FDCWD, path, F_OK));
  return error;
}

#define CHILD_OF(parent, env)                \
  struct child child;                        \
  char *copy[count_of(env) + 4];             \
  child.actor = parent;

static int execute(char actor, const char *path, char *const *args, char *const *env) {
  CHILD_OF(actor, env)
  return with_errno(failed_to_start(actor, path, SYSCALL(execve, path, args, prepare(&child, path, env, copy))));
}

static int execute_from_path(char actor, const char *name, char *const *args, char *const *env) {
  char found[PATH_MAX];
  const char *path = search(actor, name, found);
  CHILD_OF(actor, env)
  if (!next_execvpe) next_execvpe = dlsym(RTLD_NEXT, "execvpe");
  return failed_to_start(actor, path, next_execvpe(name, args, prepare(&child, path, env, copy)));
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
    int error = NEXT(name, "GLIBC_2.15")(pid, program, actions, attributes, args, prepare(&child, path, env, copy)); \
    return error ? failed_to_start(actor, path, error) : 0;                                                        \
  }
SPAWN(posix_spawn, ((void)found, program))
SPAWN(posix_spawnp, search(actor, program, found))
#if __GLIBC_PREREQ(2, 39)
SPAWN(pidfd_spawn, ((void)found, program))
SPAWN(pidfd_spawnp, search(actor, program, found))
#endif

HOOK(int, posix_spawn_file_actions_addopen, void *actions, int fd, const char *path, int flags, int mode) {
  int is_there = exists(AT_FDCWD, path);
  opened(ACTOR, AT_FDCWD, path, flags, is_there && keeps_content(flags), is_there || flags & O_CREAT ? 0 : -ENOENT);
  return NEXT(posix_spawn_file_actions_addopen, "")(actions, fd, path, flags, mode);
}

/*
 * These start the shell inside the C library, with the process's own variables. So that shell runs unseen, and is only
 * told to start another that is seen.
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
