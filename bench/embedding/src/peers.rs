//! The pricing service in Rhai and in Lua. Orders and quotes cross through each one's own support for serde.

use crate::Result;
use crate::pricing::{Order, Quote};
use mlua::LuaSerdeExt;

pub fn rhai() -> Result<impl FnMut(&Order) -> Result<Quote>> {
    let mut engine = rhai::Engine::new();
    engine.set_max_expr_depths(0, 0);
    let (ast, mut scope) = (engine.compile(include_str!("pricing.rhai"))?, rhai::Scope::new());
    Ok(move |order: &Order| -> Result<Quote> {
        let (options, order) = (rhai::CallFnOptions::new().eval_ast(false), rhai::serde::to_dynamic(order)?);
        let quote: rhai::Dynamic = engine.call_fn_with_options(options, &mut scope, &ast, "quote", (order,))?;
        Ok(rhai::serde::from_dynamic(&quote)?)
    })
}

pub fn lua() -> Result<impl FnMut(&Order) -> Result<Quote>> {
    let lua = mlua::Lua::new();
    lua.load(include_str!("pricing.lua")).exec()?;
    let quote: mlua::Function = lua.globals().get("quote")?;
    Ok(move |order: &Order| -> Result<Quote> { Ok(lua.from_value(quote.call(lua.to_value(order)?)?)?) })
}
