/*
 * Node's headers are often not installed. These parts of Node-API are the same in every version, and return zero for
 * success. A function of the addon that returns NULL gives JavaScript `undefined`.
 */
#include <limits.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef void *napi_env, *napi_value, *napi_callback_info, *napi_ref, *napi_deferred, *napi_handle_scope;
typedef void *napi_async_work, *napi_async_context;
typedef napi_value (*napi_callback)(napi_env, napi_callback_info);

int napi_async_destroy(napi_env, napi_async_context);
int napi_async_init(napi_env, napi_value, napi_value, napi_async_context *);
int napi_close_handle_scope(napi_env, napi_handle_scope);
int napi_create_array(napi_env, napi_value *);
int napi_create_async_work(napi_env, napi_value, napi_value, void (*)(napi_env, void *), void (*)(napi_env, int, void *), void *,
                           napi_async_work *);
int napi_create_external(napi_env, void *, void *, void *, napi_value *);
int napi_create_function(napi_env, const char *, size_t, napi_callback, void *, napi_value *);
int napi_create_int32(napi_env, int32_t, napi_value *);
int napi_create_promise(napi_env, napi_deferred *, napi_value *);
int napi_create_reference(napi_env, napi_value, uint32_t, napi_ref *);
int napi_create_string_latin1(napi_env, const char *, size_t, napi_value *);
int napi_delete_async_work(napi_env, napi_async_work);
int napi_delete_reference(napi_env, napi_ref);
int napi_fatal_exception(napi_env, napi_value);
int napi_get_and_clear_last_exception(napi_env, napi_value *);
int napi_get_array_length(napi_env, napi_value, uint32_t *);
int napi_get_boolean(napi_env, bool, napi_value *);
int napi_get_buffer_info(napi_env, napi_value, void **, size_t *);
int napi_get_cb_info(napi_env, napi_callback_info, size_t *, napi_value *, napi_value *, void **);
int napi_get_element(napi_env, napi_value, uint32_t, napi_value *);
int napi_get_reference_value(napi_env, napi_ref, napi_value *);
int napi_get_typedarray_info(napi_env, napi_value, int *, size_t *, void **, napi_value *, size_t *);
int napi_get_undefined(napi_env, napi_value *);
int napi_get_uv_event_loop(napi_env, void **);
int napi_get_value_external(napi_env, napi_value, void **);
int napi_get_value_int32(napi_env, napi_value, int32_t *);
int napi_get_value_string_utf8(napi_env, napi_value, char *, size_t, size_t *);
int napi_is_exception_pending(napi_env, bool *);
int napi_make_callback(napi_env, napi_async_context, napi_value, napi_value, size_t, const napi_value *, napi_value *);
int napi_open_handle_scope(napi_env, napi_handle_scope *);
int napi_queue_async_work(napi_env, napi_async_work);
int napi_resolve_deferred(napi_env, napi_deferred, napi_value);
int napi_set_element(napi_env, napi_value, uint32_t, napi_value);
int napi_set_named_property(napi_env, napi_value, const char *, napi_value);

#define MOST_ARGUMENTS 3

static napi_value argument(napi_env env, napi_callback_info call, int place) {
  napi_value args[MOST_ARGUMENTS] = {NULL};
  napi_get_cb_info(env, call, &(size_t){MOST_ARGUMENTS}, args, NULL, NULL);
  return args[place];
}

/* A path that is cut short to fit is still too long for the kernel, and so never names another file. */
#define PATH_ROOM (PATH_MAX + 8)

static bool take_path(napi_env env, napi_value value, char *path) {
  size_t length;
  return !napi_get_value_string_utf8(env, value, path, PATH_ROOM, &length) && strlen(path) == length;
}

/* It is negative for anything that is no number. */
static int32_t take_number(napi_env env, napi_value value) {
  int32_t number = -1;
  napi_get_value_int32(env, value, &number);
  return number;
}

static napi_value boolean(napi_env env, bool holds) {
  napi_value value = NULL;
  napi_get_boolean(env, holds, &value);
  return value;
}

static napi_value number(napi_env env, int32_t number) {
  napi_value value = NULL;
  napi_create_int32(env, number, &value);
  return value;
}

static napi_value text(napi_env env, const char *text) {
  napi_value value = NULL;
  napi_create_string_latin1(env, text, strlen(text), &value);
  return value;
}
