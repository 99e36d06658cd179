@echo off
rem tpkg for cmd and PowerShell. It uses the Node of the archive, if that is beside it.
setlocal
set "TPKG_NODE=%~dp0..\node\bin\node.exe"
if not exist "%TPKG_NODE%" set "TPKG_NODE=node"
endlocal & "%TPKG_NODE%" "%~dp0run.js" %*
