/* Writes the report. Each record is a letter, text and a NUL. The confined program cannot open the file. */

enum finding {
  READ_DENIED = 'r',
  WRITE_DENIED = 'w',
  NEW_DIRECTORY_DENIED = 'd',
  ENTRY_DENIED = 'e', /* Making, removing or renaming it needs the right to write to its directory. */
  NETWORK_DENIED = 'n',
  NETWORK_USED = 'N',
  PROCESS_DENIED = 'p', /* Another process's memory, descriptors or abstract socket, which no right opens. */
  NOT_STARTED = 'x',    /* The text is the error's number. */
  NOT_ENFORCED = '!',
};

static int report_file;

/* Skips a repeat, and all after the first thousand. */
static void report(char finding, const char *text) {
  static uint64_t seen[1000];
  static unsigned count;
  uint64_t hash = finding;
  for (const char *at = text; *at; at++) hash = (hash ^ (unsigned char)*at) * 0x100000001b3;
  for (unsigned i = 0; i < count; i++)
    if (seen[i] == hash) return;
  if (count == COUNT(seen)) return;
  seen[count++] = hash;
  writev(report_file, (struct iovec[]){{&finding, 1}, {(char *)text, strlen(text) + 1}}, 2);
}

__attribute__((noreturn)) static void give_up(const char *why) {
  report(NOT_ENFORCED, why);
  _exit(126);
}

/* Returns the result of a call without which nothing may run. */
static long require(long result, const char *what) {
  if (result >= 0) return result;
  char why[256];
  snprintf(why, sizeof why, "%s is not available (%s)", what, strerror(errno));
  give_up(why);
}
