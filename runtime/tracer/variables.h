/* Hooks for variables. The value is recorded too, which tells one that was inherited from one that a parent has set. */

/* Rust's test harness reads each of these once. The first read stays out of the table, so that a test's own is logged too. */
static int is_first_read(char actor, const char *name) {
  static const char *const names[] = {"TERM", "TERMINFO", "TERMINFO_DIRS", "HOME"};
  static char is_read[sizeof names / sizeof *names];
  for (size_t i = 0; actor == OWN_CODE && i < sizeof names / sizeof *names; i++)
    if (strcmp(name, names[i]) == 0) return !__atomic_test_and_set(&is_read[i], __ATOMIC_RELAXED);
  return 0;
}

static char *read_variable(char actor, const char *name) {
  size_t length = strlen(name);
  char **entry = length > 0 ? environ : NULL;
  while (entry && *entry && (strncmp(*entry, name, length) != 0 || (*entry)[length] != '=')) entry++;
  char *found = entry ? *entry : NULL;
  (is_first_read(actor, name) ? append : record)(VARIABLE, actor, self.name, "/", found ? found : name);
  return found ? found + length + 1 : NULL;
}

HOOK(char *, getenv, const char *name) { return read_variable(ACTOR, name); }

/* The C library reads the locale's variables and the time zone for itself, without calling a hook. */

HOOK(char *, setlocale, int category, const char *locale) {
  static const char *const names[] = {"LC_ALL", "LC_COLLATE", "LC_CTYPE", "LC_MESSAGES", "LC_NUMERIC", "LC_TIME", "LANG"};
  for (size_t i = 0; locale && !*locale && i < sizeof names / sizeof *names; i++) read_variable(ACTOR, names[i]);
  return NEXT(setlocale, "")(category, locale);
}

#define USES_TIME_ZONE(name)                                                                                   \
  HOOK(long, name, void *first, void *second) {                                                                \
    char actor = ACTOR;                                                                                        \
    if (!read_variable(actor, "TZ") && actor == OWN_CODE) record_path(CONTENT, actor, AT_FDCWD, "/etc/localtime"); \
    return NEXT(name, "")(first, second);                                                                      \
  }
USES_TIME_ZONE(localtime) USES_TIME_ZONE(localtime_r) USES_TIME_ZONE(mktime) USES_TIME_ZONE(tzset)
USES_TIME_ZONE(ctime) USES_TIME_ZONE(ctime_r) ALIAS(timelocal, mktime)
