// Bun's musl builds need libstdc++, which Debian has only for glibc. This library supplies the few names that Debian's
// libstdc++ and libgcc_s take from glibc and musl lacks. It stands in for glibc's loader, on which both depend.

#include <pthread.h>
#include <stdlib.h>

char __libc_single_threaded = 0;

struct destructor {
  void (*run)(void *);
  void *object;
  struct destructor *next;
};

static pthread_key_t destructors;

static void run_destructors(void *first) {
  for (struct destructor *entry = first, *next; entry != NULL; entry = next) {
    entry->run(entry->object);
    next = entry->next;
    free(entry);
  }
}

__attribute__((constructor)) static void make_key(void) {
  if (pthread_key_create(&destructors, run_destructors) != 0) abort();
}

int __cxa_thread_atexit_impl(void (*run)(void *), void *object, void *library) {
  (void)library;
  struct destructor *entry = malloc(sizeof *entry);
  if (entry == NULL) return -1;
  *entry = (struct destructor){run, object, pthread_getspecific(destructors)};
  return pthread_setspecific(destructors, entry);
}

// libgcc_s fills these in when it loads, and Bun never reads them.
unsigned __cpu_model[4], __cpu_features2[4];
int __cpu_indicator_init(void) { return 0; }

unsigned long getauxval(unsigned long type);
unsigned long __getauxval(unsigned long type) { return getauxval(type); }

// These only have to exist.
#define NEVER_CALLED(name) void name(void) { abort(); }
NEVER_CALLED(_dl_find_object)
NEVER_CALLED(__strftime_l)
NEVER_CALLED(arc4random)
