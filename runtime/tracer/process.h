/* Finds this process's actor, program and libraries. */

static const char *file_name(const char *path) {
  const char *slash = strrchr(path, '/');
  return slash ? slash + 1 : path;
}

static int inspect_object(struct dl_phdr_info *object, UNUSED size_t size, void *has_driver) {
  const char *name = file_name(object->dlpi_name);
  int is_program = !*object->dlpi_name, is_driver = starts_with(name, "librustc_driver-");
  *(int *)has_driver |= is_driver;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    uintptr_t start = object->dlpi_addr + part->p_vaddr;
    if (is_program && part->p_type == PT_INTERP) self.loader = (const char *)start;
    if (is_program && part->p_type == PT_NOTE && memmem((void *)start, part->p_memsz, "Go\0", 4)) self.is_go = 1;
    if (part->p_type != PT_LOAD || !(part->p_flags & PF_X)) continue;
    struct code code = {start, start + part->p_memsz};
    if (object->dlpi_addr == getauxval(AT_BASE) && !is_program) self.loader_code = code;
    if (starts_with(name, "libc.so.")) self.c_library_code = code;
    int is_compiler = is_program || is_driver || starts_with(name, "libLLVM") || starts_with(name, "libstd-");
    if (is_compiler && self.compiler_parts < 16) self.compiler[self.compiler_parts++] = code;
  }
  return 0;
}

/* Whether an object's dynamic symbols have a name that ends in this way. */
static int imports(struct dl_phdr_info *object, const char *symbol) {
  uintptr_t names = 0, length = 0;
  for (const ElfW(Phdr) *part = object->dlpi_phdr; part < object->dlpi_phdr + object->dlpi_phnum; part++) {
    if (part->p_type != PT_DYNAMIC) continue;
    for (const ElfW(Dyn) *entry = (void *)(object->dlpi_addr + part->p_vaddr); entry->d_tag != DT_NULL; entry++) {
      if (entry->d_tag == DT_STRTAB) names = entry->d_un.d_ptr;
      if (entry->d_tag == DT_STRSZ) length = entry->d_un.d_val;
    }
  }
  if (names < object->dlpi_addr) names += object->dlpi_addr;
  return memmem((void *)names, length, symbol, strlen(symbol) + 1) != NULL;
}

/*
 * The loader has opened a program's libraries before this one runs, so they are recorded from its list. A program that
 * imports `environ`, as shells and interpreters do, can read variables without a hook.
 */
static int record_object(struct dl_phdr_info *object, UNUSED size_t size, void *program) {
  const char *path = object->dlpi_name, *name = file_name(path);
  if (strcmp(path, self.library) == 0 || (*path && !strchr(path, '/'))) return 0;
  record_path(CONTENT, self.actor, AT_FDCWD, path);
  int is_c_library = starts_with(name, "libc.") || starts_with(name, "ld-");
  if (program && !is_c_library && imports(object, "environ")) record(READS_ALL_VARIABLES, self.actor, program, "", "");
  return 0;
}

static void record_libraries(const char *program) {
  /* The compiler's libraries are part of its identity, and the macros that it loads are its dependencies. */
  if (self.log[0] && self.actor != WRAPPER && !self.compiler_parts) dl_iterate_phdr(record_object, (void *)program);
}

/* Records the start of this process, from the constructor or an earlier hook. */
static void introduce_process(void) {
  if (!environ) return;
  const char *log = value_in(environ, LOG_VARIABLE), *library = value_in(environ, PRELOAD_VARIABLE);
  self.actor = log && *log ? *log : WRAPPER;
  if (!log || strlen(log) < 3 || !library || strlen(log) >= PATH_MAX || strlen(library) >= PATH_MAX) return;
  self.table_size = log[1];
  strcpy(self.log, log + 2);
  map_table();
  strcpy(self.library, library);
  self.is_confined = SYSCALL(prctl, PR_GET_NO_NEW_PRIVS) > 0 && SYSCALL(prctl, PR_GET_SECCOMP) > 0;

  int has_driver = 0;
  dl_iterate_phdr(inspect_object, &has_driver);
  if (!has_driver) self.compiler_parts = 0;
  else if (self.actor == WRAPPER) self.actor = OWN_CODE;

  char program[PATH_MAX] = "";
  struct stat named, running;
  const char *started = (const char *)getauxval(AT_EXECFN);
  SYSCALL(readlinkat, AT_FDCWD, "/proc/self/exe", program, PATH_MAX - 1);
  memcpy(self.name, file_name(program), strnlen(file_name(program), NAME_MAX));
  append(STARTED, self.actor, program, "", "");
  if (self.is_go) give_up(self.actor, "started a Go program, which calls the kernel itself: ", program);
  char actor = has_driver ? TOOLCHAIN : self.actor;
  record_path(CONTENT, actor, AT_FDCWD, started);
  /* For a file that begins with `#!`, the running program is its interpreter. */
  if (SYSCALL(newfstatat, AT_FDCWD, started, &named, 0) || SYSCALL(newfstatat, AT_FDCWD, program, &running, 0) ||
      named.st_ino != running.st_ino)
    record_path(CONTENT, actor, AT_FDCWD, program);
  record_libraries(self.actor == CHILD ? program : NULL);
}

/* Who called the current hook. */
#define ACTOR actor_at(__builtin_return_address(0))
static char actor_at(const void *caller) {
  if (!self.actor) introduce_process();
  for (unsigned i = 0; i < self.compiler_parts; i++)
    if (holds(self.compiler[i], (uintptr_t)caller)) return TOOLCHAIN;
  return self.actor;
}
