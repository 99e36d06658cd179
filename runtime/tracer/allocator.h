/*
 * Settings for the allocators of rustc and the linker, which do not affect their output. By default both take a page
 * fault for every small page, and rustc frees an arena whenever one of its short-lived threads ends.
 * The user's own value of either variable wins.
 */

#if defined(__x86_64__)
#define TUNES_ALLOCATORS 1
#else
/* On AArch64 a huge page may be as large as 512 MB. */
#define TUNES_ALLOCATORS 0
#endif

#define JEMALLOC_VARIABLE "MALLOC_CONF"
#define GLIBC_VARIABLE "GLIBC_TUNABLES="

static int is_rustc_itself(char actor) { return actor == TOOLCHAIN && self.compiler_parts > 0; }

static unsigned processor_count(void) {
  uint64_t mask[16] = {0};
  unsigned count = 0;
  SYSCALL(sched_getaffinity, 0, sizeof mask, mask);
  for (int i = 0; i < 16; i++) count += __builtin_popcountll(mask[i]);
  return count;
}

/* There is one arena for every two processors, so that few running threads wait for the same one. */
static char *jemalloc_settings(void) {
  static char settings[] = "thp:always,oversize_threshold:0,narenas:0x000";
  unsigned arenas = (processor_count() + 1) / 2;
  if (arenas == 0) return NULL;
  for (char *digit = settings + sizeof settings - 2; *digit != 'x'; digit--, arenas /= 16)
    *digit = "0123456789abcdef"[arenas % 16];
  return settings;
}

/*
 * jemalloc reads its settings with secure_getenv, which Rust's standard library never calls. They are not put in the
 * environment, so macros and `option_env!` cannot see them.
 */
HOOK(char *, secure_getenv, const char *name) {
  char actor = ACTOR, *value = read_variable(actor, name);
  if (value || !TUNES_ALLOCATORS || !is_rustc_itself(actor) || strcmp(name, JEMALLOC_VARIABLE) != 0) return value;
  return jemalloc_settings();
}
ALIAS(__secure_getenv, secure_getenv)

/* The variable to add for a program that is being started, if that is rustc's linker. */
static char *linker_settings(char actor, char *const *env) {
  if (!TUNES_ALLOCATORS || !is_rustc_itself(actor) || value_in(env, GLIBC_VARIABLE)) return NULL;
  return GLIBC_VARIABLE "glibc.malloc.hugetlb=1:glibc.malloc.top_pad=8388608";
}
