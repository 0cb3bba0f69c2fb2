"""ap_expr, the language of `RewriteCond expr`, <If>, `Require expr` and SetEnvIfExpr."""

from .parser import NO_MATCH, Expression, Reading, compile_text

__all__ = ["NO_MATCH", "Expression", "Reading", "compile_text"]
