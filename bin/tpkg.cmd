@echo off
rem tpkg for cmd and PowerShell. It uses the Node of the archive, if that is beside it.
setlocal
if not defined TPKG_NODE set "TPKG_NODE=node.exe"
if exist "%~dp0..\node\bin\node.exe" set "TPKG_NODE=%~dp0..\node\bin\node.exe"
endlocal & "%TPKG_NODE%" "%~dp0run.js" %*
