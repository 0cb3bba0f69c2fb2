- id: asgi-rewrite-check
  name: asgi-rewrite check
  description: Find errors and likely mistakes in mod_rewrite rules
  entry: asgi-rewrite check
  language: python
  files: (^|/)(\.htaccess|(rewrite|redirect)s?\.conf)$
  require_serial: true
