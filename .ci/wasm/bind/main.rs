//! `wasm-bindgen --target nodejs`, without the rest of that program.

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let mut bindgen = wasm_bindgen_cli_support::Bindgen::new();
    Ok(bindgen.input_path(&arguments[1]).nodejs(true)?.generate(&arguments[2])?)
}
