/*
 * As much of Microsoft's static start-up code as Rust needs. It is compiled once as PROGRAM, which refers to `main` and so
 * must stay out of a DLL, and once as RUNTIME.
 */
typedef void (*function)(void);
void construct(void);

#ifdef PROGRAM
int main(int, char **);
void exit(int);

/* Rust asks the system for its arguments. */
void mainCRTStartup(void) {
  construct();
  exit(main(0, 0));
}
#endif

#ifdef RUNTIME
/* The linker sorts these sections by name, so each pair encloses what the crates have put between them. */
#define MARK(name, place) __attribute__((section(place), used)) function name = 0;
MARK(constructors_start, ".CRT$XCA") MARK(constructors_end, ".CRT$XCZ")
MARK(callbacks_start, ".CRT$XLA") MARK(callbacks_end, ".CRT$XLZ")
MARK(locals_start, ".tls") MARK(locals_end, ".tls$ZZZ")

int _tls_index, _fltused;
/* The directory of thread-local storage, which the linker knows by this name. */
const void *const _tls_used[] = {&locals_start, &locals_end, &_tls_index, &callbacks_start + 1, 0};
/* A panic is a C++ exception, whose type refers to this table and never uses it. */
void *type_info_table __asm__("??_7type_info@@6B@");

void construct(void) {
  for (volatile function *at = &constructors_start; at != &constructors_end; at++)
    if (*at) (*at)();
}

int _DllMainCRTStartup(void *library, int reason, void *unused) {
  enum { PROCESS_ATTACH = 1 };
  if (reason == PROCESS_ATTACH) construct();
  return 1;
}

/* Touches each page of a large frame, whose size is in rax, from the top. Only r10 and r11 may change. */
__attribute__((naked)) void __chkstk(void) {
  __asm__("mov %rsp, %r10; mov %rsp, %r11; sub %rax, %r11\n"
          "0: sub $0x1000, %r10; cmp %r11, %r10; cmovb %r11, %r10; testb $0, (%r10); cmp %r11, %r10; ja 0b\n"
          "ret");
}
#endif
