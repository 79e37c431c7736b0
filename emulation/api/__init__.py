"""One module for each public function. Each joins the layers below it, and holds little logic."""
