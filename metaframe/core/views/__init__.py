"""From a result to the plain records that `metaframe.report` draws and writes."""
