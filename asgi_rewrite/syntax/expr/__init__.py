"""ap_expr, the language of `RewriteCond expr`, <If>, `Require expr` and SetEnvIfExpr."""

from .parser import Expression, compile_text

__all__ = ["Expression", "compile_text"]
