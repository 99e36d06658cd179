@echo off
rem The `cargo` for cmd and PowerShell. `tpkg env --cargo` puts this directory on PATH.
"%~dp0..\bin\tpkg.cmd" cargo %*
