// A workspace of four layers, base <- mid <- top <- app, with one piece of `base` for each way in which an edit can reach a
// dependent. The program prints every value, line and panic location that the pieces give.
import { manifest } from './sandbox'

export interface PieceState {
  value: number
  /** Line breaks and spaces within its body. */
  pad: string
  /** Switches what is special about the piece. */
  on: boolean
  doc: string
}

interface Piece {
  base: (state: PieceState) => string
  /** An expression in `mid`, where `m` is the piece's module and `T` a type parameter. */
  use: string
  /** With `on`, some dependent fails to compile. */
  breaks?: boolean
}

const panics = (call: string) => `caught(|| { let _ = ${call}; })`
const FRAME = 'crate::frame(std::backtrace::Backtrace::force_capture())'

export const PIECES: Record<string, Piece> = {
  plain: {
    base: ({ value, pad, on }) => `pub fn plain() -> u32 {${pad} ${on ? 'let unused = 1;' : ''} ${value} + line!() }`,
    use: 'm::plain()',
  },
  panicking: {
    base: ({ value, pad }) => `pub fn panicking() {${pad} panic!("${value}") }`,
    use: panics('m::panicking()'),
  },
  closure: {
    base: ({ value, pad, on }) =>
      `pub fn closure() -> u32 {${pad} (0..3u32)${on ? '.filter(|n| *n > 0)' : ''}.map(|n| n + ${value}).sum() }`,
    use: 'm::closure()',
  },
  method: {
    base: ({ value, pad }) => `pub struct Borrows<'a>(pub &'a u32);
      impl<'a> Borrows<'a> { pub fn get<'b>(&'b self) -> u32 {${pad} self.0 + ${value} } }`,
    use: 'm::Borrows(&1).get()',
  },
  generic: {
    base: ({ value, pad }) => `pub fn generic<T>(none: Option<u8>) -> u8 {${pad} none.expect("${value}") }`,
    use: panics('m::generic::<T>(None)'),
  },
  debugInfo: {
    base: ({ pad }) => `pub fn debug_info<T>() -> String {${pad} ${FRAME} }`,
    use: 'm::debug_info::<T>()',
  },
  helper: {
    base: ({ value, pad }) => `pub fn through<T>() -> u32 { helper() }\nfn helper() -> u32 {${pad} ${value} }`,
    use: 'm::through::<T>()',
  },
  inline: {
    base: ({ value, pad, on }) => `${on ? '' : '#[inline]'} pub fn inline(n: usize) -> u32 {${pad} [${value}][n] }`,
    use: `(m::inline(0), ${panics('m::inline(1)')})`,
  },
  implArgument: {
    base: ({ value, pad }) => `pub fn takes(_: impl Sized) -> (u32, u32) {${pad} (${value}, column!()) }`,
    use: 'm::takes(1u8)',
  },
  genericImpl: {
    base: ({ value, pad }) => `pub struct Holder<const N: usize>;
      impl<const N: usize> Holder<N> { pub fn get() -> u32 {${pad} unreachable!("${value}") } }`,
    use: panics('m::Holder::<1>::get()'),
  },
  traitDefault: {
    base: ({ value, pad }) => `pub trait Given { fn given() -> u32 {${pad} todo!("${value}") } }`,
    use: `{ struct Own; impl m::Given for Own {} ${panics('<Own as m::Given>::given()')} }`,
  },
  constFn: {
    base: ({ value, pad, on }) => `pub const fn length() -> usize {${pad} ${value} ${on ? '* 0' : '+ 1'} }`,
    use: '{ const _: () = assert!(m::length() > 0); [0u8; m::length()].len() }',
    breaks: true,
  },
  constants: {
    base: ({ value, pad }) => `pub const LINE: u32 =${pad} line!() + ${value};\npub static KEPT: u32 = ${value};`,
    use: '(m::LINE, m::KEPT)',
  },
  constCaller: {
    base: ({ pad }) => `pub const HERE: u32 =${pad} std::panic::Location::caller().line();`,
    use: '{ const SHOWN: [u8; m::HERE as usize] = [0; m::HERE as usize]; SHOWN.len() }',
  },
  constClosure: {
    base: ({ value, pad }) => `pub const RUN: fn() = || {${pad} panic!("${value}") };`,
    use: panics('(m::RUN)()'),
  },
  asyncBody: {
    base: ({
      value,
      pad,
      on,
    }) => `pub async fn work() {${pad} let held = ${on ? 'std::rc::Rc' : 'Box'}::new([0u8; ${value}]);
      std::future::ready(()).await; drop(held) }`,
    use: '{ fn send<T: Send>(it: T) -> usize { std::mem::size_of_val(&it) } send(m::work()) }',
    breaks: true,
  },
  opaque: {
    base: ({ value, pad, on }) => `pub fn opaque() -> impl Fn() -> u32 {${pad}
      let held = ${on ? 'std::rc::Rc' : 'Box'}::new(${value}); move || *held + line!() }`,
    use: '{ fn send<T: Send>(it: T) -> T { it } send(m::opaque())() }',
    breaks: true,
  },
  innerImpl: {
    base: ({ value, pad, on }) => `pub struct Outer;
      #[allow(non_local_definitions)] pub fn holds() {${pad}
        impl Outer { pub fn ${on ? 'other' : 'inner'}<T>() -> u8 { panic!("${value}") } } }`,
    use: panics('m::Outer::inner::<T>()'),
    breaks: true,
  },
  implByMacro: {
    base: ({ value, pad, on }) => `pub struct Receiver;
      macro_rules! give { ($name:ident, $n:expr) => { impl Receiver { pub fn $name<T>() -> u8 { panic!("{}", $n) } } } }
      #[allow(non_local_definitions)] pub fn gives() {${pad} give!(${on ? 'other' : 'inner'}, ${value}); }`,
    use: panics('m::Receiver::inner::<T>()'),
    breaks: true,
  },
  innerMacro: {
    base: ({ value, pad }) => `#[allow(non_local_definitions)] pub fn exports() {${pad}
      #[macro_export] macro_rules! from_body { () => { ${value} } } }`,
    use: 'base::from_body!()',
  },
  innerSymbol: {
    base: ({ value, pad, on }) => `pub fn defines() {${pad}
      ${on ? '' : '#[no_mangle]'} #[allow(dead_code)] extern "C" fn symbol_from_body() -> u32 { ${value} } }`,
    use: '{ extern "C" { fn symbol_from_body() -> u32; } unsafe { symbol_from_body() } }',
    breaks: true,
  },
  constructor: {
    base: ({
      value,
      pad,
      on,
    }) => `pub static STARTS: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
      pub fn registers() {${pad}
        #[allow(dead_code)] extern "C" fn start() { STARTS.fetch_add(${value}, std::sync::atomic::Ordering::SeqCst); }
        ${on ? '' : '#[used] #[link_section = ".init_array"] static START: extern "C" fn() = start;'} }`,
    use: 'm::STARTS.load(std::sync::atomic::Ordering::SeqCst)',
  },
  exportedMacro: {
    base: ({ value, pad, on }) => `#[macro_export] macro_rules! quoted { () => {${pad} { ${on ? 'fn idle() {}' : ''}
      stringify!(/** ${value} */ a ${on ? '+' : '+ '}b) } } }`,
    use: 'base::quoted!()',
  },
  derivedClone: {
    base: ({ pad }) => `#[derive(Clone, Debug, Default)] pub struct Shared {${pad} pub cell: std::cell::RefCell<u8> }`,
    use: `{ let it = m::Shared::default(); let _held = it.cell.borrow_mut(); ${panics('it.clone()')} }`,
  },
  layout: {
    base: ({ value, pad, on }) => `#[derive(Clone, Debug, PartialEq)] #[allow(dead_code)]
      pub struct Laid {${pad} hidden: ${on ? 'u8' : 'u64'}, pub shown: u32 }
      pub fn laid() -> Laid { Laid { hidden: 1, shown: ${value} } }`,
    use: '(m::laid().clone(), m::laid().shown, std::mem::size_of::<m::Laid>())',
  },
  callerByPointer: {
    base: ({ value, pad }) =>
      `#[track_caller] pub fn caller() -> u32 {${pad} std::panic::Location::caller().line() + ${value} }`,
    use: '(m::caller as fn() -> u32)()',
  },
  indexByPointer: {
    base: ({ value, pad }) => `pub struct Indexed;
      impl std::ops::Index<u8> for Indexed { type Output = u8; fn index(&self, _: u8) -> &u8 {${pad} panic!("${value}") } }`,
    use: panics('(<m::Indexed as std::ops::Index<u8>>::index as fn(&m::Indexed, u8) -> &u8)(&m::Indexed, 0)'),
  },
  instance: {
    base: ({ value, pad, on }) =>
      `pub fn supplies() -> u16 {${pad} ${on ? value : `let mut all = vec![1u16]; all.insert(0, ${value}); all[0]`} }`,
    use: '{ let mut all = vec![1u16]; all.insert(0, m::supplies()); all[0] }',
  },
  dropGlue: {
    base: ({ value, pad, on }) => `pub struct Noisy(pub Box<u8>);
      impl Drop for Noisy { fn drop(&mut self) { println!("dropped ${value}") } }
      pub fn makes() -> u8 {${pad} ${on ? '0' : '*Noisy(Box::new(0)).0'} }`,
    use: '*m::Noisy(Box::new(1)).0',
  },
  firstUse: {
    base: ({ value, pad, on }) => `pub fn loads() -> u32 {${pad} ${value} ${on ? '+ extra::one()' : ''} }`,
    use: 'm::loads()',
  },
  inference: {
    base: ({ pad, on }) => `pub fn confuses() {${pad} ${on ? 'let _ = confusing::Other;' : ''} }`,
    use: '1i16 == 1u8.into()',
    breaks: true,
  },
  deprecation: {
    base: ({ value, pad, on }) => `${on ? `#[deprecated = "${value}"]` : ''} pub fn old() -> u8 {${pad} 1 }`,
    use: 'm::old()',
  },
  signature: {
    base: ({ value, pad, on }) => `pub fn signed(${on ? '_: u8' : ''}) -> u32 {${pad} ${value} }`,
    use: 'm::signed()',
    breaks: true,
  },
  madeGeneric: {
    base: ({ value, pad }) => `#[macros::generic] pub fn made() -> u8 {${pad} panic!("${value}") }`,
    use: panics('m::made::<T>()'),
  },
  ownDerive: {
    base: ({ value, pad }) => `/// ${value}\n#[derive(${pad} macros::Panics)] pub struct Derived;`,
    use: panics('m::Derived::panics::<T>()'),
  },
  tests: {
    base: ({ value, pad }) => `#[cfg(test)] mod tests { #[test] fn prints() {${pad} println!("<${value}>") } }`,
    use: '0',
  },
}

const MACROS = `use proc_macro::{Group, TokenStream, TokenTree};
#[proc_macro_attribute] pub fn generic(_: TokenStream, item: TokenStream) -> TokenStream {
  let mut tokens: Vec<TokenTree> = item.into_iter().collect();
  let at = tokens.iter().position(|it| it.to_string() == "made").unwrap() + 1;
  tokens.splice(at..at, "<T>".parse::<TokenStream>().unwrap());
  tokens.into_iter().collect()
}
#[proc_macro_derive(Panics)] pub fn panics(item: TokenStream) -> TokenStream {
  let docs: Vec<Group> = item.into_iter().filter_map(|it| match it { TokenTree::Group(group) => Some(group), _ => None }).collect();
  format!("impl Derived {{ pub fn panics<T>() {{ panic!({:?}) }} }}", format!("{}", docs.len()) + &docs.last().unwrap().to_string()).parse().unwrap()
}
`

const BASE_ROOT = `pub fn frame(trace: std::backtrace::Backtrace) -> String {
  trace.to_string().lines().find_map(|line| Some(line.split_once("base/src/")?.1.to_string())).unwrap_or_default()
}
`

const CAUGHT = `#[allow(dead_code)] fn caught(run: impl FnOnce()) -> String {
  static LAST: std::sync::Mutex<String> = std::sync::Mutex::new(String::new());
  std::panic::set_hook(Box::new(|info| *LAST.lock().unwrap() = info.to_string()));
  let _ = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run));
  std::mem::take(&mut *LAST.lock().unwrap())
}
`

/** What else `mid` has. Some of these give a diagnostic that points into `base`. */
export const MID_EXTRAS = {
  none: '',
  warning: 'fn never_used() {}',
  ownError: 'pub fn wrong() -> u8 { "" }',
  errorIntoBase: 'pub fn wrong() { base::a::takes_one() }',
  warningIntoBase: 'pub fn hides() -> base::a::Seen { base::noisy!(); base::a::Seen }',
}

const FIXED_PART = `pub struct Seen;\npub fn takes_one(_: u8) {}
#[macro_export] macro_rules! noisy { () => { #[warn(deprecated)] $crate::a::stale() } }
#[deprecated] pub fn stale() {}\n`

export interface LayersState {
  /** The pieces of each module of `base`, in order. */
  modules: Record<string, string[]>
  pieces: Record<string, PieceState>
  /** Text that keeps `base` from compiling. */
  fault: string
  mid: { value: number; pad: string; extra: keyof typeof MID_EXTRAS }
  app: number
}

export const LAYERS_FILES = {
  'Cargo.toml': '[workspace]\nresolver = "2"\nmembers = ["base", "mid", "top", "app"]\n',
  ...Object.fromEntries(
    Object.entries({
      base: ['macros', 'extra', 'confusing'],
      mid: ['base'],
      top: ['mid'],
      app: ['top'],
      extra: [],
      confusing: [],
    }).map(([name, deps]) => [
      `${name}/Cargo.toml`,
      manifest(
        name,
        `${name === 'app' ? '' : '[lib]\ndoctest = false'}\n[dependencies]\n${deps.map((it) => `${it}.path = "../${it}"\n`).join('')}`,
      ),
    ]),
  ),
  'macros/Cargo.toml': manifest('macros', '[lib]\nproc-macro = true'),
  'macros/src/lib.rs': MACROS,
  'extra/src/lib.rs': 'pub fn one() -> u32 { 1 }\n',
  'confusing/src/lib.rs':
    'pub struct Other;\nimpl PartialEq<Other> for i16 { fn eq(&self, _: &Other) -> bool { false } }\n',
  'top/src/lib.rs': `pub fn report() -> String { mid::report::<i8>() + &mid::own() }
#[test] fn prints() { println!("<{:?}>", report()) }\n`,
}

export function layersSources({ modules, pieces, fault, mid, app }: LayersState) {
  const uses = Object.entries(modules).flatMap(([module, names]) =>
    names.map(
      (name) =>
        `{ #[allow(unused_imports)] use base::${module} as m; format!("${name} {:?}\\n", ${PIECES[name].use}) }`,
    ),
  )
  const text = (name: string) => `/// ${pieces[name].doc}\n${PIECES[name].base(pieces[name])}\n`
  return {
    'base/src/lib.rs': `${Object.keys(modules)
      .map((it) => `pub mod ${it};\n`)
      .join('')}${BASE_ROOT}pub fn faulty() { ${fault} }\n`,
    ...Object.fromEntries(
      Object.entries(modules).map(([module, names]) => [
        `base/src/${module}.rs`,
        names.map(text).join('') + (module === 'a' ? FIXED_PART : ''),
      ]),
    ),
    'mid/src/lib.rs': `${CAUGHT}pub fn report<T>() -> String { [\n${uses.join(',\n')}\n].concat() }
pub fn own() -> String {${mid.pad} format!("mid ${mid.value}\\n") + &report::<u8>() }\n${MID_EXTRAS[mid.extra]}\n`,
    'app/src/main.rs': `fn main() { println!("${app} {}", top::report()) }\n`,
  }
}
