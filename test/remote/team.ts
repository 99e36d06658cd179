// Two users of one remote cache, with nothing in the same place.
import { MACRO, project } from '../support/kinds'
import { prints, returns, SLOW } from '../support/sandbox'

const C_LIBRARY = `assert!(std::process::Command::new("sh").arg("-c").arg("cc -g -c f.c -o $OUT_DIR/f.o && ar crs $OUT_DIR/libf.a $OUT_DIR/f.o").status().unwrap().success());
  std::fs::write(out.join("empty"), "").unwrap();
  println!("cargo:rustc-link-lib=static=f\\ncargo:rustc-link-search={}\\ncargo:rerun-if-env-changed=SECRET", out.display());`

export function teammate(kind, url: string, mode = 'read') {
  const main = prints('dep::value() + mac::m!() + include!(concat!(env!("OUT_DIR"), "/x.rs"))')
  const it = project(kind, main, {
    dep: `// tpkg: crate:c-sys\n${returns('c_sys::value()')}`,
    mac: MACRO('20'),
    script: `${SLOW} std::fs::write(out.join("x.rs"), "300").unwrap();`,
  })
  const files = {
    'f.c': 'long f() { return 1; }',
    'src/lib.rs': `extern "C" { fn f() -> i64; }\n${returns('unsafe { f() }')}`,
  }
  it.ws.publish('c-sys', '1.0.0', {
    ...files,
    'build.rs': `fn main() { let out = std::path::PathBuf::from(std::env::var("OUT_DIR").unwrap()); ${C_LIBRARY} }`,
  })
  if (kind === 'cargo')
    it.edit('../dep/Cargo.toml', `${it.ws.read(it.at('../dep/Cargo.toml'))}[dependencies]\nc-sys = "1"`)
  Object.assign(it.ws.env, { TPKG_REMOTE_CACHE: url, TPKG_REMOTE_CACHE_MODE: mode, SECRET: 'hunter2' })
  return it
}
