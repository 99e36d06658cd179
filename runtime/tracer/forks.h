/*
 * For runtime/fork-server/fork-server.c. What rustc did while it was loaded is put at the start of each copy's log, which
 * then reads as that of a rustc that was started afresh.
 */

static char loading_records[1 << 14];
static long loading_bytes;

/* Keeps the records so far, and records no more. Returns whether this is rustc, and they are all there. */
HOOK(int, tpkg_pause_tracing, void) {
  long fd = SYSCALL(openat, AT_FDCWD, self.log, O_RDONLY | O_CLOEXEC);
  if (fd < 0) return 0;
  loading_bytes = SYSCALL(pread64, fd, loading_records, sizeof loading_records, header_bytes());
  SYSCALL(close, fd);
  if (self.table) SYSCALL(munmap, self.table, header_bytes());
  self.table = NULL;
  self.log[0] = 0;
  return self.compiler_parts > 0 && loading_bytes > 0 && loading_bytes < (long)sizeof loading_records;
}

/* Goes on in the log that the present variables name. */
HOOK(void, tpkg_resume_tracing, void) {
  if (!open_log()) return;
  hide_own_variables();
  struct piece whole = {loading_records, loading_bytes};
  append_pieces(&whole, 1);
}
