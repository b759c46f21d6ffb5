syntax on
filetype plugin indent on
set number incsearch
